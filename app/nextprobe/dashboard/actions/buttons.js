// The two kinds of button that change something. Both reload the view afterwards.
// `done` is the message to show, or a function that makes it from the service's answer.

import { button } from "../ui/controls.js";
import { ask, toast } from "../ui/dialog.js";

export function atOnce(screen, label, done, send, kind) {
  const act = () => carryOut(screen, send, done).catch((error) => toast(error.message, "bad"));
  return button(label, act, kind);
}

/** `question` makes the argument of `ask`, and is called only when the button is pressed. */
export function afterAsking(screen, label, done, question, kind) {
  function open() {
    const { submit, ...rest } = question();
    ask({ ...rest, submit: (values) => carryOut(screen, () => submit(values), done) });
  }
  return button(label, open, kind);
}

async function carryOut(screen, send, done) {
  try {
    const answer = await send();
    toast(done instanceof Function ? done(answer) : done);
  } finally {
    screen.reload(); // A refusal often means that the view is out of date.
  }
}
