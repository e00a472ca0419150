import { R266VideoElement } from "./player/element.js";

export { R266VideoDecoder, type R266VideoDecoderConfig } from "./decoder/video-decoder.js";
export { R266VideoElement };

declare global {
  interface HTMLElementTagNameMap {
    "r266-video": R266VideoElement;
  }
}

// A server that renders pages imports this too.
if (typeof customElements !== "undefined" && !customElements.get("r266-video")) {
  customElements.define("r266-video", R266VideoElement);
}
