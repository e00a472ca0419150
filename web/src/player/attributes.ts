// The properties of `<video>` that only mirror an attribute, and its constants.

/** Where pages are rendered on a server, there is no `HTMLElement`. */
const Base = typeof HTMLElement === "undefined" ? (EventTarget as typeof HTMLElement) : HTMLElement;

export class VideoAttributes extends Base {
  readonly NETWORK_EMPTY = 0;
  readonly NETWORK_IDLE = 1;
  readonly NETWORK_LOADING = 2;
  readonly NETWORK_NO_SOURCE = 3;
  readonly HAVE_NOTHING = 0;
  readonly HAVE_METADATA = 1;
  readonly HAVE_CURRENT_DATA = 2;
  readonly HAVE_FUTURE_DATA = 3;
  readonly HAVE_ENOUGH_DATA = 4;

  get src(): string {
    return this.#url("src");
  }
  set src(value: string) {
    this.setAttribute("src", value);
  }

  get poster(): string {
    return this.#url("poster");
  }
  set poster(value: string) {
    this.setAttribute("poster", value);
  }

  get autoplay(): boolean {
    return this.hasAttribute("autoplay");
  }
  set autoplay(value: boolean) {
    this.toggleAttribute("autoplay", value);
  }

  get controls(): boolean {
    return this.hasAttribute("controls");
  }
  set controls(value: boolean) {
    this.toggleAttribute("controls", value);
  }

  get loop(): boolean {
    return this.hasAttribute("loop");
  }
  set loop(value: boolean) {
    this.toggleAttribute("loop", value);
  }

  get defaultMuted(): boolean {
    return this.hasAttribute("muted");
  }
  set defaultMuted(value: boolean) {
    this.toggleAttribute("muted", value);
  }

  /** It plays inline either way. */
  get playsInline(): boolean {
    return this.hasAttribute("playsinline");
  }
  set playsInline(value: boolean) {
    this.toggleAttribute("playsinline", value);
  }

  /** Draws the partitions and modes over the picture, as `r266 inspect` does. */
  get blocks(): boolean {
    return this.hasAttribute("blocks");
  }
  set blocks(value: boolean) {
    this.toggleAttribute("blocks", value);
  }

  get width(): number {
    return Math.max(parseInt(this.getAttribute("width") ?? "") || 0, 0);
  }
  set width(value: number) {
    this.setAttribute("width", String(value));
  }

  get height(): number {
    return Math.max(parseInt(this.getAttribute("height") ?? "") || 0, 0);
  }
  set height(value: number) {
    this.setAttribute("height", String(value));
  }

  get preload(): string {
    const value = this.getAttribute("preload")?.toLowerCase();
    if (value === "" || value === "auto") return "auto";
    return value === "none" ? "none" : "metadata";
  }
  set preload(value: string) {
    this.setAttribute("preload", value);
  }

  get crossOrigin(): string | null {
    const value = this.getAttribute("crossorigin");
    return value === null || value === "use-credentials" ? value : "anonymous";
  }
  set crossOrigin(value: string | null) {
    if (value === null) this.removeAttribute("crossorigin");
    else this.setAttribute("crossorigin", value);
  }

  #url(name: string): string {
    const value = this.getAttribute(name) ?? "";
    return value && URL.canParse(value, this.baseURI) ? new URL(value, this.baseURI).href : value;
  }
}
