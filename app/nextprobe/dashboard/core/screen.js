// The feeds of the view that is shown. They stop when it is left, and rest in a hidden tab.

import { Feed } from "./feed.js";

const OFTEN = 5_000;
export const RARELY = 60_000;

const TICK = 1_000;

export class Screen {
  #feeds = [];
  #draw;
  #timer = setInterval(() => this.#tick(), TICK);
  #wasStale = false;

  constructor(draw) {
    this.#draw = draw;
  }

  feed(load, every = OFTEN) {
    const feed = new Feed(load, every, this.draw);
    this.#feeds.push(feed);
    feed.reload();
    return feed;
  }

  get staleFeed() {
    return this.#feeds.find((feed) => feed.isStale);
  }

  draw = () => this.#draw();

  reload = () => this.#feeds.forEach((feed) => feed.reload());

  close() {
    clearInterval(this.#timer);
    this.#feeds = [];
    this.#draw = () => {};
  }

  #tick() {
    if (document.hidden) return;
    this.#feeds.forEach((feed) => feed.poll());
    // A request that hangs causes no redraw, so the notice of stale data needs this one.
    if (this.#wasStale !== Boolean(this.staleFeed)) {
      this.#wasStale = !this.#wasStale;
      this.draw();
    }
  }
}
