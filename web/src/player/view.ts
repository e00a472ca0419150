// What the element shows: the picture, the poster, captions and messages. Text enters only as text nodes.

import { drawBlocks } from "./blocks.js";
import type { Frame } from "./video-feed.js";

/** Milliseconds for which a warning stays. */
const WARNING_TIME = 6000;

const STYLE = `
:host { display: inline-block; position: relative; object-fit: contain; overflow: hidden; }
:host([hidden]), [hidden] { display: none !important; }
:host([controls]), :host(:fullscreen) { background: #000; }
canvas, img { display: block; width: 100%; height: 100%; max-width: inherit; max-height: inherit;
  object-fit: inherit; object-position: inherit; }
img:not([hidden]) + canvas { position: absolute; inset: 0; visibility: hidden; }
#text { position: absolute; inset: 0; container-type: size; pointer-events: none; color: #fff;
  font: 14px/1.35 system-ui, sans-serif; overflow-wrap: anywhere; }
#captions { position: absolute; inset: auto 4% 5%; text-align: center; white-space: pre-line; font-size: max(14px, 4.5cqh); }
:host([controls]) #captions { bottom: max(5%, 50px); }
#captions div > span { background: #000c; padding: 0 .25em; box-decoration-break: clone; }
#warning { position: absolute; inset: 0 0 auto; padding: 6px 10px; background: #000b; }
#error { position: absolute; inset: 0; z-index: 1; display: grid; place-content: center; padding: 8px 16px; overflow: auto;
  text-align: center; background: #000d; pointer-events: auto; }
`;

let sheet: CSSStyleSheet | undefined;

function part(id: string, role?: string): HTMLElement {
  return Object.assign(document.createElement("div"), { id, role, hidden: role !== undefined });
}

export class View {
  readonly root: ShadowRoot;
  readonly captions = part("captions");
  /** The size of the picture as it is shown, or zero. */
  width = 0;
  height = 0;
  readonly #canvas = document.createElement("canvas");
  readonly #poster = Object.assign(document.createElement("img"), { alt: "", hidden: true });
  readonly #warning = part("warning", "status");
  readonly #error = part("error", "alert");
  /** For the attributes `width` and `height`, which any rule of the page overrides. */
  readonly #size = new CSSStyleSheet();
  #warningTimer?: ReturnType<typeof setTimeout>;

  constructor(host: HTMLElement) {
    if (!sheet) (sheet = new CSSStyleSheet()).replaceSync(STYLE);
    this.root = host.attachShadow({ mode: "open" });
    this.root.adoptedStyleSheets = [sheet, this.#size];
    const text = part("text");
    text.append(this.captions, this.#warning, this.#error);
    this.root.append(this.#poster, this.#canvas, text);
    this.#poster.onerror = () => (this.#poster.hidden = true);
  }

  /** Zero leaves a side to the picture. */
  setSize(width: number, height: number): void {
    this.#size.replaceSync(`:host { ${width ? `width: ${width}px;` : ""} ${height ? `height: ${height}px;` : ""} }`);
  }

  setPoster(url: string | undefined): void {
    if (url) this.#poster.src = url;
    this.#poster.hidden = !url;
  }

  draw({ picture, blocks, orientation: [a, b, c, d] }: Frame): void {
    const { displayWidth, displayHeight, codedWidth, codedHeight } = picture;
    [this.width, this.height] = a === 0 ? [displayHeight, displayWidth] : [displayWidth, displayHeight];
    const canvas = this.#canvas;
    if (canvas.width !== this.width || canvas.height !== this.height)
      [canvas.width, canvas.height] = [this.width, this.height];
    const context = canvas.getContext("2d");
    if (!context) return;
    context.setTransform(a, b, c, d, this.width / 2, this.height / 2);
    context.translate(-displayWidth / 2, -displayHeight / 2);
    context.drawImage(picture, 0, 0);
    context.scale(displayWidth / codedWidth, displayHeight / codedHeight);
    drawBlocks(context, blocks);
  }

  warn(message: string): void {
    Object.assign(this.#warning, { textContent: message, hidden: false });
    clearTimeout(this.#warningTimer);
    this.#warningTimer = setTimeout(() => (this.#warning.hidden = true), WARNING_TIME);
  }

  fail(message: string): void {
    this.#warning.hidden = true;
    Object.assign(this.#error, { textContent: message, hidden: false });
  }

  clear(): void {
    this.width = this.height = 0;
    this.#canvas.removeAttribute("width");
    this.#canvas.removeAttribute("height");
    this.#warning.hidden = this.#error.hidden = true;
  }
}
