//! Every option of the encoder, with its limits and its help.

use super::{Hrd, OptionInfo, OptionKind, Store, Tune, description};
use crate::base::switches;

const MOST_KILOBITS: u32 = 4_000_000;
const RATIO: &str = "a positive number or fraction";

pub const OPTIONS: &[OptionInfo] = &[
    OptionInfo {
        name: "preset",
        kind: OptionKind::Choice(&["realtime", "ultrafast", "veryfast", "fast", "medium", "slow", "veryslow"]),
        help: "Speed against compression (default medium)",
        store: Store::Option(|options, value| options.preset = Some(value.whole() as usize)),
    },
    OptionInfo {
        name: "tune",
        kind: OptionKind::Choice(&["visual", "psnr", "zerolatency"]),
        help: "Spend bits where the eye sees them, or for the least squared error; zerolatency is low-latency (default visual)",
        store: Store::Option(|options, value| match value.whole() {
            0 => options.tune = Tune::Visual,
            1 => options.tune = Tune::Psnr,
            _ => options.low_latency = true,
        }),
    },
    OptionInfo {
        name: "crf",
        kind: OptionKind::Real { min: 0.0, max: 63.0 },
        help: "Constant quality on the QP scale; lower is better (default 32)",
        store: Store::Option(|options, value| options.crf = Some(value.number)),
    },
    OptionInfo {
        name: "qp",
        kind: OptionKind::Integer { min: 0, max: 63 },
        help: "Fixed QP, with a fixed offset for each level of the picture hierarchy",
        store: Store::Option(|options, value| options.qp = Some(value.whole())),
    },
    OptionInfo {
        name: "bitrate",
        kind: OptionKind::Integer { min: 1, max: MOST_KILOBITS },
        help: "Average bitrate in kbit/s, or such as 2.5M",
        store: Store::Option(|options, value| options.bitrate = Some(value.whole())),
    },
    OptionInfo {
        name: "lossless",
        kind: OptionKind::Flag,
        help: "Code the pictures exactly",
        store: Store::Option(|options, value| options.lossless = value.on()),
    },
    OptionInfo {
        name: "vbv-maxrate",
        kind: OptionKind::Integer { min: 0, max: MOST_KILOBITS },
        help: "Rate at which the decoder's buffer fills, in kbit/s (default 0: no limit)",
        store: Store::Option(|options, value| options.vbv_maxrate = value.positive()),
    },
    OptionInfo {
        name: "vbv-bufsize",
        kind: OptionKind::Integer { min: 0, max: MOST_KILOBITS },
        help: "Size of the decoder's buffer in kbit (default 0: no limit)",
        store: Store::Option(|options, value| options.vbv_bufsize = value.positive()),
    },
    OptionInfo {
        name: "pass",
        kind: OptionKind::Integer { min: 0, max: 2 },
        help: "1 gathers statistics, 2 uses them to meet the bitrate (default 0: one pass)",
        store: Store::Option(|options, value| options.pass = value.positive()),
    },
    OptionInfo {
        name: "keyint",
        kind: OptionKind::Integer { min: 0, max: i32::MAX as u32 },
        help: "Most pictures from one keyframe to the next; 1 is intra only, 0 no limit (default 256)",
        store: Store::Option(|options, value| options.keyint = Some(value.whole())),
    },
    OptionInfo {
        name: "scenecut",
        kind: OptionKind::Flag,
        help: "Start each new scene with a keyframe (default on, but off with intra-refresh)",
        store: Store::Option(|options, value| options.scenecut = Some(value.on())),
    },
    OptionInfo {
        name: "bframes",
        kind: OptionKind::Integer { min: 0, max: 31 },
        help: "Most pictures in a row that are coded after a later one (default 31)",
        store: Store::Option(|options, value| options.bframes = Some(value.whole())),
    },
    OptionInfo {
        name: "low-latency",
        kind: OptionKind::Flag,
        help: "Give each picture's packet before taking the next picture",
        store: Store::Option(|options, value| options.low_latency = value.on()),
    },
    OptionInfo {
        name: "depth",
        kind: OptionKind::Choice(&["8", "10"]),
        help: "Bit depth of the stream, at least that of the input (default: the input's)",
        store: Store::Option(|options, value| options.depth = Some([8, 10][value.whole() as usize])),
    },
    OptionInfo {
        name: "threads",
        kind: OptionKind::Integer { min: 0, max: 256 },
        help: "Worker threads; the stream does not depend on it (default 0: one for each core)",
        store: Store::Option(|options, value| options.threads = value.whole() as usize),
    },
    OptionInfo {
        name: "profile",
        kind: OptionKind::Choice(&["standard", "extended"]),
        help: "H.266 for any player, or smaller streams that only r266 decodes (default standard)",
        store: Store::Option(|options, value| options.extended = value.on()),
    },
    OptionInfo {
        name: "tools",
        kind: OptionKind::Switches,
        help: "Coding tools to switch, over the preset's choice: NAME=on|off,...",
        store: Store::Option(|options, value| {
            options.switches.extend(switches(value.text).flatten().map(|(name, on)| (name.to_owned(), on)))
        }),
    },
    OptionInfo {
        name: "hash",
        kind: OptionKind::Flag,
        help: "Write each picture's MD5 into the stream, for decoders to check",
        store: Store::Option(|options, value| options.hash = value.on()),
    },
    OptionInfo {
        name: "psnr",
        kind: OptionKind::Flag,
        help: "Report each plane's squared error with each packet",
        store: Store::Option(|options, value| options.psnr = value.on()),
    },
    OptionInfo {
        name: "reconstruction",
        kind: OptionKind::Flag,
        help: "Attach to each packet the picture that a decoder will show",
        store: Store::Option(|options, value| options.reconstruction = value.on()),
    },
    OptionInfo {
        name: "intra-refresh",
        kind: OptionKind::Flag,
        help: "Renew the picture row by row over keyint pictures, in place of large keyframes; no B pictures",
        store: Store::Option(|options, value| options.intra_refresh = value.on()),
    },
    OptionInfo {
        name: "timescale",
        kind: OptionKind::Real { min: 0.001, max: 1e12 },
        help: "Timestamp units in a second; rate control then follows timestamps (default: it follows the frame rate)",
        store: Store::Option(|options, value| options.timescale = Some(value.number)),
    },
    OptionInfo {
        name: "lookahead",
        kind: OptionKind::Integer { min: 0, max: 250 },
        help: "Most pictures that the encoder holds back, reordering included; 0 is low-latency (default 83; less from 1080p on)",
        store: Store::Option(|options, value| options.lookahead = Some(value.whole())),
    },
    OptionInfo {
        name: "level",
        kind: OptionKind::Real { min: 1.0, max: 15.5 },
        help: "The level that the stream names and keeps to, such as 4.1 (default: one that leaves room)",
        store: Store::Option(|options, value| options.level = Some(value.number)),
    },
    OptionInfo {
        name: "tier",
        kind: OptionKind::Choice(&["main", "high"]),
        help: "The tier that the stream names and keeps to (default: main, unless the bitrate needs high)",
        store: Store::Option(|options, value| options.high_tier = Some(value.on())),
    },
    OptionInfo {
        name: "qp-min",
        kind: OptionKind::Integer { min: 0, max: 63 },
        help: "Lowest QP of any block (default 0: no limit)",
        store: Store::Option(|options, value| options.qp_min = value.positive()),
    },
    OptionInfo {
        name: "qp-max",
        kind: OptionKind::Integer { min: 0, max: 63 },
        help: "Highest QP of any block, even if the bitrate or the buffer is then missed (default 63)",
        store: Store::Option(|options, value| options.qp_max = Some(value.whole())),
    },
    OptionInfo {
        name: "ref",
        kind: OptionKind::Integer { min: 0, max: 16 },
        help: "Most references in each list; 2 fit beside B pictures and 7 without (default 0: the preset's)",
        store: Store::Option(|options, value| options.references = value.positive()),
    },
    OptionInfo {
        name: "aud",
        kind: OptionKind::Flag,
        help: "Start each picture with an access unit delimiter, as MPEG-TS asks",
        store: Store::Option(|options, value| options.aud = value.on()),
    },
    OptionInfo {
        name: "hrd",
        kind: OptionKind::Choice(&["none", "vbr", "cbr"]),
        help: "Write the buffer and each picture's times into the stream; cbr also writes filler (default none)",
        store: Store::Option(|options, value| {
            options.hrd = [None, Some(Hrd::Variable), Some(Hrd::Constant)][value.whole() as usize]
        }),
    },
    OptionInfo {
        name: "open-gop",
        kind: OptionKind::Flag,
        help: "Let the pictures before a regular keyframe refer to it (CRA); a decoder that starts there skips them",
        store: Store::Option(|options, value| options.open_gop = value.on()),
    },
    OptionInfo {
        name: "film-grain",
        kind: OptionKind::Choice(&["off", "auto"]),
        help: "With auto, take any grain out and describe it for the decoder to add again (default off)",
        store: Store::Option(|options, value| options.film_grain = value.on()),
    },
    OptionInfo {
        name: "min-keyint",
        kind: OptionKind::Integer { min: 0, max: i32::MAX as u32 },
        help: "Fewest pictures from a keyframe to that of a new scene (default 0)",
        store: Store::Option(|options, value| options.min_keyint = value.whole()),
    },
    OptionInfo {
        name: "wpp",
        kind: OptionKind::Flag,
        help: "Wavefronts: an entry point for each row of CTUs, which lets more cores work",
        store: Store::Option(|options, value| options.wpp = value.on()),
    },
    OptionInfo {
        name: "tiles",
        kind: OptionKind::Text("columns and rows, such as 2x2, 3x1 or 1x4"),
        help: "Columns and rows of tiles, which are coded side by side, such as 2x2 (default 1x1; more from 1080p on with low-latency or lookahead)",
        store: Store::Text(|options, text| {
            let (columns, rows) = text.split_once('x')?;
            let count = |text: &str| text.parse().ok().filter(|&count| count > 0);
            options.tiles = Some((count(columns)?, count(rows)?));
            Some(())
        }),
    },
    OptionInfo {
        name: "slices",
        kind: OptionKind::Integer { min: 0, max: 1000 },
        help: "Slices in a picture, which are coded side by side and survive each other's loss (default 1)",
        store: Store::Option(|options, value| options.slices = value.positive()),
    },
    OptionInfo {
        name: "max-slice-bytes",
        kind: OptionKind::Integer { min: 0, max: 1 << 24 },
        help: "Most bytes in a slice's NAL unit, so that it fits a packet; tiles and QPs give way (default 0: no limit)",
        store: Store::Option(|options, value| options.max_slice_bytes = value.positive()),
    },
    OptionInfo {
        name: "temporal-layers",
        kind: OptionKind::Integer { min: 1, max: 3 },
        help: "With low-latency, layers that a forwarder may drop from the top; each doubles the frame rate (default 1)",
        store: Store::Option(|options, value| options.temporal_layers = Some(value.whole())),
    },
    OptionInfo {
        name: "loss-recovery",
        kind: OptionKind::Integer { min: 0, max: 2000 },
        help: "With low-latency, milliseconds within which a reported loss is mended without a keyframe (default 0)",
        store: Store::Option(|options, value| options.loss_recovery = value.positive()),
    },
    OptionInfo {
        name: "sweep-on-request",
        kind: OptionKind::Flag,
        help: "With intra-refresh, answer a forced keyframe with a quick sweep",
        store: Store::Option(|options, value| options.sweep_on_request = value.on()),
    },
    OptionInfo {
        name: "drop-frames",
        kind: OptionKind::Flag,
        help: "With low-latency and a buffer, give no packet for a picture that does not fit, as under a low qp-max",
        store: Store::Option(|options, value| options.drop_frames = value.on()),
    },
    OptionInfo {
        name: "fps",
        kind: OptionKind::Text(RATIO),
        help: "Pictures a second, such as 25, 12.5 or 24000/1001",
        store: Store::Metadata(description::frame_rate),
    },
    OptionInfo {
        name: "aspect",
        kind: OptionKind::Text(RATIO),
        help: "The shape of a sample, such as 4:3",
        store: Store::Metadata(description::aspect),
    },
    OptionInfo {
        name: "primaries",
        kind: OptionKind::Text("a number, bt709, bt470bg, smpte170m, bt2020, smpte431 or smpte432"),
        help: "Colour primaries, by FFmpeg's name or H.273's number",
        store: Store::Metadata(description::primaries),
    },
    OptionInfo {
        name: "transfer",
        kind: OptionKind::Text(
            "a number, bt709, smpte170m, linear, iec61966-2-1, bt2020-10, smpte2084 or arib-std-b67",
        ),
        help: "Transfer characteristics, likewise",
        store: Store::Metadata(description::transfer),
    },
    OptionInfo {
        name: "matrix",
        kind: OptionKind::Text("a number, rgb, bt709, bt470bg, smpte170m, bt2020nc or ictcp"),
        help: "Matrix coefficients, likewise",
        store: Store::Metadata(description::matrix),
    },
    OptionInfo {
        name: "range",
        kind: OptionKind::Choice(&["limited", "full"]),
        help: "The range of sample values",
        store: Store::Metadata(description::range),
    },
    OptionInfo {
        name: "siting",
        kind: OptionKind::Choice(&["left", "center", "topleft", "top", "bottomleft", "bottom"]),
        help: "Where 4:2:0 chroma samples lie",
        store: Store::Metadata(description::siting),
    },
    OptionInfo {
        name: "mastering-display",
        kind: OptionKind::Text("G(x,y)B(x,y)R(x,y)WP(x,y)L(max,min) with whole numbers"),
        help: "HDR display, as x265 takes it: G(x,y)B(x,y)R(x,y)WP(x,y)L(max,min)",
        store: Store::Metadata(description::mastering_display),
    },
    OptionInfo {
        name: "content-light",
        kind: OptionKind::Text("two whole numbers, such as 1000,400"),
        help: "HDR light levels in cd/m², as MaxCLL,MaxFALL",
        store: Store::Metadata(description::content_light),
    },
];
