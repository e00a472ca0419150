import { openAnnexB } from "./annex-b.js";
import { RangeSource } from "./bytes.js";
import { Failure } from "./failure.js";
import { openHls } from "./hls.js";
import { kindOf } from "./kind.js";
import { openMp4 } from "./mp4.js";
import type { Network } from "./network.js";
import type { Presentation } from "./presentation.js";

export async function open(url: string, network: Network): Promise<Presentation> {
  const source = new RangeSource(url, network);
  const start = await source.read(0, 1024);
  const kind = kindOf(start);
  if (kind === "MP4") return openMp4(source);
  if (kind === "Annex B") return openAnnexB(await source.whole(), network.signal);
  if (kind === "HLS") return openHls(await (await source.whole()).text(), source.finalUrl, network);
  const refuse = (message: string): Failure => new Failure("unsupported", message);
  if (start.length === 0) throw refuse("The file is empty.");
  if (kind === "DASH") throw refuse("The file is a DASH manifest. Only HLS can be played.");
  if (kind === "HTML") throw refuse("The server sent a web page, not a video. Its address may be wrong.");
  if (kind) throw refuse(`The file is ${kind}. Put it into MP4 with: ffmpeg -i IN -c copy OUT.mp4`);
  throw refuse("The file is not MP4, HLS or a bare H.266 stream.");
}
