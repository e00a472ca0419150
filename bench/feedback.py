#!/usr/bin/env python3
"""Sends a clip through rtpbin on the loopback address, loses packets at random, and compares the answers to a loss.

It runs in real time on the gst-launch-1.0 of the PATH, with the plugin in GST_PLUGIN_PATH. The clip is 8-bit 4:2:0, and
is played forwards and backwards in turn. A picture counts as sound if the decoder has not marked it as corrupted.
"""

import argparse
import re
import socket
import subprocess
import tempfile
from pathlib import Path

RATE = 30
# The properties of r266enc and of r266depay.
ANSWERS = {
    "Keyframe requests": ("", ""),
    "Sweeps on request": ("intra-refresh=true option-string=sweep-on-request", ""),
    "Recovery": ("loss-recovery=500", "request-recovery=true"),
}
CAPS = "application/x-rtp,media=video,clock-rate=90000,encoding-name=H266,payload=96"
FEEDBACK = "rtcp-fb-nack=true,rtcp-fb-nack-pli=true"


def free_port() -> int:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def write_loop(clip: Path, raw: Path, count: int) -> tuple[int, int]:
    """Writes so many raw pictures, and returns their width and height."""
    header, body = clip.read_bytes().split(b"\n", 1)
    fields = {word[:1]: word[1:] for word in header.split()[1:]}
    width, height = int(fields[b"W"]), int(fields[b"H"])
    size = len(b"FRAME\n") + width * height * 3 // 2
    pictures = [body[start + len(b"FRAME\n") : start + size] for start in range(0, len(body), size)]
    cycle = pictures + pictures[-2:0:-1]
    raw.write_bytes(b"".join(cycle[index % len(cycle)] for index in range(count)))
    return width, height


def pipeline(source: str, answer: tuple[str, str], arguments: argparse.Namespace) -> str:
    encoder, depayloader = answer
    video, reports, feedback = (free_port() for _ in range(3))
    delay = f"netsim delay-probability=1 min-delay={arguments.delay} max-delay={arguments.delay} allow-reordering=false"
    sink = "udpsink host=127.0.0.1 sync=false async=false"
    return f"""
        rtpbin name=sender rtp-profile=avpf rtpbin name=receiver rtp-profile=avpf latency=100
        {source} ! clocksync ! r266enc speed-preset=realtime tune=zerolatency bitrate={arguments.bitrate} {encoder}
            ! identity name=sent silent=false ! r266pay mtu=1200 ! sender.send_rtp_sink_0
        sender.send_rtp_src_0 ! identity drop-probability={arguments.loss} ! {delay} ! {sink} port={video}
        sender.send_rtcp_src_0 ! {sink} port={reports}
        udpsrc address=127.0.0.1 port={feedback} ! sender.recv_rtcp_sink_0
        udpsrc address=127.0.0.1 port={video} caps={CAPS},{FEEDBACK} ! receiver.recv_rtp_sink_0
        udpsrc address=127.0.0.1 port={reports} ! receiver.recv_rtcp_sink_0
        receiver.send_rtcp_src_0 ! {delay} ! {sink} port={feedback}
        receiver. ! r266depay {depayloader} ! r266dec discard-corrupted-frames=true
            ! fakesink name=sound silent=false async=false
    """


def buffers(log: str, element: str) -> list[tuple[int, bool]]:
    """The size of each that an element has logged, and whether it is a keyframe. Some are logged twice."""
    lines = re.findall(rf"{element}: last-message = chain.*?\((\d+) bytes.*?pts: ([^,]+)(.*)", log)
    return list({pts: (int(size), "delta-unit" not in rest) for size, pts, rest in lines}.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path)
    parser.add_argument("--seconds", type=int, default=20)
    parser.add_argument("--bitrate", type=int, default=300, help="in kbit/s")
    parser.add_argument("--loss", type=float, default=0.02, help="the share of the RTP packets")
    parser.add_argument("--delay", type=int, default=25, help="milliseconds each way")
    arguments = parser.parse_args()
    print("| Answer to a loss | Undamaged frames | Keyframes or sweeps | Largest frame after the first | kbit/s |")
    print("| --- | --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        raw = Path(folder, "in.yuv")
        width, height = write_loop(arguments.clip, raw, RATE * arguments.seconds)
        source = f"filesrc location={raw} ! rawvideoparse width={width} height={height} framerate={RATE}/1"
        for name, answer in ANSWERS.items():
            # The receiver has no end of its own.
            command = ["timeout", "-k1", "-sINT", str(arguments.seconds + 4), "gst-launch-1.0", "-v"]
            command += pipeline(source, answer, arguments).split()
            log = subprocess.run(command, capture_output=True, text=True, check=False)
            sent = buffers(log.stdout, "sent")
            if len(sent) < 2:
                raise SystemExit(f"the pipeline has sent nothing: {log.stderr}")
            sizes = [size for size, _ in sent]
            keyframes = sum(is_keyframe for _, is_keyframe in sent)
            sound = len(buffers(log.stdout, "sound"))
            cells = f"{sound} of {len(sent)} | {keyframes} | {max(sizes[1:]):,} bytes"
            print(f"| {name} | {cells} | {8 * sum(sizes) * RATE / len(sent) / 1000:.0f} |", flush=True)


if __name__ == "__main__":
    main()
