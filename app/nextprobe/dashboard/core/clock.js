// The service's time. "3 minutes ago" must hold even where the browser's clock is wrong.

let offset = 0;

export function noteServiceTime(time) {
  offset = Date.parse(time) - Date.now();
}

export function now() {
  return Date.now() + offset;
}
