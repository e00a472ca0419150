// Draws a picture's blocks as `r266 inspect` does: a tint, and the top and left edges, in the colour of the mode.

/** Intra, inter, skip, palette, block copy and string. */
const MODE_COLOURS = ["230 50 40", "30 110 255", "140 140 140", "255 190 0", "0 190 90", "190 70 255"];
const TINT = 56 / 256;
const OUTLINE = 220 / 256;
const NUMBERS_PER_BLOCK = 5;

/** The context's units are luma samples. */
export function drawBlocks(context: CanvasRenderingContext2D, blocks: Uint16Array): void {
  MODE_COLOURS.forEach((colour, wanted) => {
    context.fillStyle = `rgb(${colour})`;
    for (let at = 0; at < blocks.length; at += NUMBERS_PER_BLOCK) {
      if (blocks[at + 4] !== wanted) continue;
      const [x = 0, y = 0, width = 0, height = 0] = blocks.subarray(at, at + 4);
      context.globalAlpha = TINT;
      context.fillRect(x + 1, y + 1, width - 1, height - 1);
      context.globalAlpha = OUTLINE;
      context.fillRect(x, y, width, 1);
      context.fillRect(x, y + 1, 1, height - 1);
    }
  });
  context.globalAlpha = 1;
}
