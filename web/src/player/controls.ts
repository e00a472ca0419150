// The controls, which are media-chrome's. They load only for an element that has the attribute.

import type { MediaController } from "media-chrome";
import "media-chrome/dist/media-controller.js";
import "media-chrome/dist/media-captions-button.js";
import "media-chrome/dist/media-control-bar.js";
import "media-chrome/dist/media-fullscreen-button.js";
import "media-chrome/dist/media-loading-indicator.js";
import "media-chrome/dist/media-mute-button.js";
import "media-chrome/dist/media-play-button.js";
import "media-chrome/dist/media-playback-rate-button.js";
import "media-chrome/dist/media-time-display.js";
import "media-chrome/dist/media-time-range.js";
import "media-chrome/dist/media-volume-range.js";

// The breakpoints are widths of the element: sm is 384 pixels, and md 576.
const STYLE = `
media-controller { position: absolute; inset: 0; --media-background-color: transparent; }
media-control-bar { width: 100%; }
media-time-range { min-width: 40px; flex: 1; }
media-time-display { white-space: nowrap; }
media-captions-button:not([mediasubtitleslist]), media-fullscreen-button[mediafullscreenunavailable],
media-controller:not([breakpointmd]) :is(media-volume-range, media-playback-rate-button),
media-controller:not([breakpointsm]) media-time-display { display: none; }
`;

const sheet = new CSSStyleSheet();
sheet.replaceSync(STYLE);

function control(name: string, ...flags: string[]): HTMLElement {
  const element = document.createElement(`media-${name}`);
  for (const flag of flags) element.toggleAttribute(flag);
  return element;
}

/** Lays controls for `media` over all else in its shadow root. */
export function addControls(media: HTMLElement, root: ShadowRoot): HTMLElement {
  // The page's own `muted` and `volume` hold, not those that media-chrome remembers from another page.
  const controller = control("controller", "novolumepref", "nomutedpref") as MediaController;
  // media-chrome would look for the media among its children.
  Object.defineProperty(controller, "media", { value: media });
  Object.assign(controller, { fullscreenElement: media, tabIndex: 0 });
  // It also gives the media a negative `tabindex`, which would take these controls out of the tab order too.
  const attach = controller.mediaSetCallback.bind(controller);
  controller.mediaSetCallback = (attached) => {
    const hadTabIndex = media.hasAttribute("tabindex");
    attach(attached);
    if (!hadTabIndex) media.removeAttribute("tabindex");
  };
  const spinner = control("loading-indicator", "noautohide");
  spinner.slot = "centered-chrome";
  const bar = control("control-bar");
  bar.append(
    control("play-button"),
    control("time-range"),
    control("time-display", "showduration"),
    ...["mute-button", "volume-range", "captions-button", "playback-rate-button", "fullscreen-button"].map((name) =>
      control(name),
    ),
  );
  controller.append(spinner, bar);
  root.adoptedStyleSheets = [...root.adoptedStyleSheets, sheet];
  return root.appendChild(controller);
}
