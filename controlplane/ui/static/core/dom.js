// Drawing. A view describes what it shows with `h`, and the document is changed only where it
// differs. So focus, selection, scrolling and half-typed input outlive every update.
// A string is always a text node or an attribute's value; nothing here parses markup.

const SVG = "http://www.w3.org/2000/svg";
const PROPERTIES = new Set(["value", "checked"]);
const drawn = new WeakMap(); // a node's last description

let drawAll = () => {};

/** `h("td.number", {title}, ...children)`. The properties are optional, and `key` is identity. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const props = children[0]?.constructor === Object ? { ...children.shift() } : {};
  props.class = [...classes, props.class].filter(Boolean).join(" ") || null;
  return new Description(tag, props, children);
}

class Description {
  constructor(tag, props, children) {
    Object.assign(this, { tag, props, children });
  }
}

export function mount(root, describe) {
  drawAll = () => {
    const path = [];
    for (let each = document.activeElement; each; each = each.parentElement) path.push(each);
    patchChildren(root, [describe()]);
    // When what had the focus is gone, the keyboard carries on from the nearest section.
    if (path.length && !path[0].isConnected) {
      const section = path.find((each) => each.isConnected && each.matches('[tabindex="-1"]'));
      section?.focus({ preventScroll: true });
    }
  };
}

export function redraw() {
  drawAll();
}

export function focusOn(selector) {
  redraw();
  const element = document.querySelector(selector);
  element?.focus();
  element?.select?.(); // as arriving by Tab does
}

/** A child without a key is known by its place, which an absent one keeps. */
function* identified(children, place = "") {
  for (const [index, child] of children.entries()) {
    if (Array.isArray(child)) yield* identified(child, `${place}${index}.`);
    else if (child instanceof Description) {
      const key = "key" in child.props ? `=${child.props.key}` : index;
      yield [`${child.tag} ${place}${key}`, child];
    } else if (child || child === 0) yield [`#text ${place}${index}`, String(child)];
  }
}

function patchChildren(parent, children) {
  const old = new Map([...parent.childNodes].map((node) => [drawn.get(node).id, node]));
  const nodes = [...identified(children)].map(([id, child]) => {
    const node = old.get(id) ?? create(parent, child);
    old.delete(id);
    if (typeof child === "string") patchText(node, child);
    else patchElement(node, child);
    drawn.set(node, { id, props: child.props });
    return node;
  });
  const kept = new Set(nodes);
  for (const node of [...parent.childNodes]) if (!kept.has(node)) node.remove();
  arrange(parent, nodes);
}

function create(parent, child) {
  if (typeof child === "string") return document.createTextNode(child);
  const isDrawing = child.tag === "svg" || parent.namespaceURI === SVG;
  return isDrawing ? document.createElementNS(SVG, child.tag) : document.createElement(child.tag);
}

function patchText(node, text) {
  if (node.data !== text && !isSelected(node)) node.data = text;
}

function patchElement(element, { props, children }) {
  const old = drawn.get(element)?.props ?? {};
  patchChildren(element, children); // first, since a select's value needs its options
  for (const name of Object.keys({ ...old, ...props })) {
    const value = props[name];
    if (PROPERTIES.has(name)) {
      if (element[name] !== value) element[name] = value;
    } else if (name.startsWith("on")) {
      element[name] = value ? thenRedraw(value) : null;
    } else if (name !== "key" && value !== old[name]) {
      if (value === false || value == null) element.removeAttribute(name);
      else element.setAttribute(name, value);
    }
  }
}

function thenRedraw(handler) {
  return (event) => {
    if (event.type === "submit") event.preventDefault();
    const result = handler(event);
    redraw();
    if (result instanceof Promise) result.finally(redraw);
  };
}

/** A node that moves loses its focus and selection, so the others move around that one. */
function arrange(parent, nodes) {
  if (nodes.every((node, index) => parent.childNodes[index] === node)) return;
  const fixed = nodes.find((node) => node.contains(document.activeElement) || isSelected(node));
  let next = parent.firstChild;
  for (const node of nodes) {
    if (node === next || node === fixed) next = node.nextSibling;
    else parent.insertBefore(node, next);
  }
}

function isSelected(node) {
  const selection = getSelection();
  return node.isConnected && !selection.isCollapsed && selection.containsNode(node, true);
}
