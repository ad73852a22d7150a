// Builds elements, and updates the page in place. A string only ever becomes a text node.

const SVG = "http://www.w3.org/2000/svg";
const properties = new WeakMap();

/**
 * `h("a.button", { href, onclick }, "Text")`. The attributes may be left out.
 * Functions and objects are set as properties. Null and false are skipped.
 */
export function h(selector, ...content) {
  return build((tag) => document.createElement(tag), selector, content);
}

export function svg(selector, ...content) {
  return build((tag) => document.createElementNS(SVG, tag), selector, content);
}

/**
 * Make the parent's children like `content`. Nodes that stay are kept, and with them the focus,
 * the selection and whatever has been typed. Rows that can move need a `data-key`.
 */
export function patch(parent, content) {
  const focused = document.activeElement;
  patchChildren(parent, nodesOf(content));
  // Moving a row takes the focus from it.
  if (focused?.isConnected && focused !== document.activeElement) {
    focused.focus({ preventScroll: true });
  }
}

function build(create, selector, content) {
  const [tag, ...classes] = selector.split(".");
  const element = create(tag);
  const attributes = content[0]?.constructor === Object ? content.shift() : {};
  const own = {};
  if (classes.length) element.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) {
    if (isAbsent(value)) continue;
    if (value instanceof Object) own[name] = value;
    else element.setAttribute(name, value === true ? "" : value);
  }
  properties.set(Object.assign(element, own), own);
  element.append(...nodesOf(content));
  return element;
}

export function isAbsent(value) {
  return value === null || value === undefined || value === false;
}

function nodesOf(content) {
  return [content]
    .flat(Infinity)
    .filter((each) => !isAbsent(each) && each !== "")
    .map((each) => (each instanceof Node ? each : document.createTextNode(each)));
}

function patchChildren(parent, wanted) {
  const unused = Map.groupBy(parent.childNodes, identityOf);
  const children = wanted.map((node) => {
    const kept = unused.get(identityOf(node))?.shift();
    return kept ? update(kept, node) : node;
  });
  for (const node of [...unused.values()].flat()) node.remove();
  children.forEach((node, position) => {
    const present = parent.childNodes[position] ?? null;
    if (present !== node) parent.insertBefore(node, present);
  });
}

function identityOf(node) {
  return `${node.nodeName} ${node.classList?.[0]} ${node.dataset?.key}`;
}

function update(kept, fresh) {
  if (kept instanceof Text) {
    if (kept.data !== fresh.data) kept.data = fresh.data;
    return kept;
  }
  // Once a box has been clicked, the browser ignores its attribute.
  if (kept.defaultChecked !== fresh.defaultChecked) kept.checked = fresh.defaultChecked;
  for (const name of kept.getAttributeNames()) {
    // A <details> that the reader has opened stays open.
    if (name !== "open" && !fresh.hasAttribute(name)) kept.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (kept.getAttribute(name) !== value) kept.setAttribute(name, value);
  }
  const own = properties.get(fresh);
  for (const name in { ...properties.get(kept), ...own }) kept[name] = own[name] ?? null;
  properties.set(kept, own);
  const isCustomElement = kept.localName.includes("-"); // It draws its own children.
  if (!isCustomElement) patchChildren(kept, [...fresh.childNodes]);
  return kept;
}
