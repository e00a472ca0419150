import { R266VideoElement } from "../dist/index.js";

function find<T extends Element>(selector: string, type: new () => T): T {
  const element = document.querySelector(selector);
  if (!(element instanceof type)) throw new Error(`The page has no ${selector}.`);
  return element;
}

const video = find("r266-video", R266VideoElement);
const file = find("#file", HTMLInputElement);
const address = find("#address", HTMLInputElement);
const blocks = find("#blocks", HTMLInputElement);
const status = find("#status", HTMLElement);
let name = "";

function play(url: string, label: string): void {
  if (video.src.startsWith("blob:")) URL.revokeObjectURL(video.src);
  status.textContent = name = label;
  video.muted = false;
  video.src = url;
  // A drop does not count as a click, so the browser may allow no sound yet. The element shows any other error.
  video.play().catch((error: DOMException) => {
    if (error.name !== "NotAllowedError") return;
    video.muted = true;
    video.play().catch(() => undefined);
  });
}

function playFirst(files: FileList | null | undefined): void {
  if (files?.[0]) play(URL.createObjectURL(files[0]), files[0].name);
}

function showBlocks(): void {
  video.blocks = blocks.checked;
  find("#legend", HTMLElement).hidden = !blocks.checked;
}

file.addEventListener("change", () => playFirst(file.files));
blocks.addEventListener("change", showBlocks);
showBlocks();
find("form", HTMLFormElement).addEventListener("submit", (event) => {
  event.preventDefault();
  play(address.value, address.value);
});
for (const type of ["dragover", "dragleave", "drop"] as const) {
  document.addEventListener(type, (event) => {
    event.preventDefault();
    document.body.classList.toggle("dragging", type === "dragover");
    if (type === "drop") playFirst(event.dataTransfer?.files);
  });
}
for (const type of ["resize", "timeupdate"]) {
  video.addEventListener(type, () => {
    const { droppedVideoFrames: dropped, totalVideoFrames: total } = video.getVideoPlaybackQuality();
    status.textContent = `${name}: ${video.videoWidth}×${video.videoHeight}, ${dropped} of ${total} frames dropped`;
  });
}
