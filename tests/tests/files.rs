//! The command reads H.266 in the containers that FFmpeg writes, and writes MP4 that FFmpeg reads.

use std::fs::File;
use std::io::{Read, Write};
use std::ops::Range;
use std::process::Stdio;

use r266_tests::{Clip, Folder, Run, built, ffmpeg_decode, ffmpeg_packets, text};

const PICTURES: usize = 40;

/// With `out.mp4`, and its reconstruction.
fn encoded(flags: &str) -> (Folder, Vec<u8>) {
    let folder = Folder::default();
    folder.write("in.y4m", Clip::new(96, 64, PICTURES).y4m());
    folder.r266(&format!("encode in.y4m -o out.mp4 --preset ultrafast --recon recon.yuv {flags}")).succeeds();
    let pictures = folder.read("recon.yuv");
    (folder, pictures)
}

/// Beside sound, which comes first.
const COPIES: [(&str, &str); 7] = [
    ("copy.mp4", ""),
    ("fast.mov", "-movflags faststart -f mp4"),
    ("fragments.mp4", "-movflags frag_keyframe+empty_moov+default_base_moof+delay_moov"),
    ("mixed.mp4", "-movflags frag_keyframe+omit_tfhd_offset"),
    ("copy.mkv", ""),
    ("copy.ts", ""),
    ("copy.m2ts", ""),
];

fn copy(folder: &Folder, (name, options): (&str, &str)) {
    let inputs = "-f lavfi -i sine=d=1.6 -i out.mp4 -map 0 -map 1 -c:v copy -c:a mp2";
    folder.ffmpeg(&format!("{inputs} {options} {name}")).succeeds();
}

fn assert_gives(folder: &Folder, name: &str, pictures: &[u8]) {
    for input in [name, "-"] {
        let file = File::open(folder.path(name)).unwrap();
        let output = folder.r266(&format!("decode -q {input} --raw -o -")).stdin(file).succeeds();
        assert!(output.stdout == pictures && output.stderr.is_empty(), "{name}: {}", text(&output.stderr));
    }
}

/// Where the body of the last MP4 box of this kind lies.
fn find_box(file: &[u8], kind: &str) -> Option<Range<usize>> {
    let at = file.windows(4).rposition(|bytes| bytes == kind.as_bytes())?;
    Some(at + 4..at - 4 + words(&file[at - 4..at])[0] as usize)
}

fn words(bytes: &[u8]) -> Vec<u32> {
    bytes.as_chunks().0.iter().map(|&word| u32::from_be_bytes(word)).collect()
}

#[test]
fn an_mp4_has_the_pictures_at_their_times() {
    for (flags, rate) in [("--keyint 16 --fps 30000/1001", 30000.0 / 1001.0), ("--keyint 16 --low-latency", 25.0)] {
        let (folder, pictures) = encoded(flags);
        assert!(ffmpeg_decode(&folder, "out.mp4") == pictures);
        let mut packets = ffmpeg_packets(&folder, "out.mp4", 'v');
        assert!(packets.iter().all(|it| it.dts <= it.pts) && packets.is_sorted_by(|a, b| a.dts < b.dts));
        packets.sort_by(|a, b| a.pts.total_cmp(&b.pts));
        for (index, packet) in packets.iter().enumerate() {
            assert!(
                (packet.pts * rate - index as f64).abs() < 1e-3 && packet.keyframe == (index % 16 == 0),
                "{packet:?}"
            );
        }
    }
    let (folder, _) = encoded("--aspect 4:3 --primaries bt709 --range full");
    let shown = text(&folder.ffmpeg("-loglevel info -i out.mp4").output().unwrap().stderr);
    assert!(["Duration: 00:00:01.60", "SAR 4:3", "pc, ", "25 fps"].iter().all(|fact| shown.contains(fact)), "{shown}");
}

#[test]
fn the_extended_profile_does_not_pass_for_h266() {
    let (folder, pictures) = encoded("--profile extended");
    assert!(folder.r266("decode out.mp4 --raw -o -").succeeds().stdout == pictures);
    folder.ffmpeg("-i out.mp4 -f null -").fails_with("no decoder");
}

#[test]
fn every_container_gives_the_pictures() {
    let (folder, pictures) = encoded("--keyint 16 --aud");
    for kind @ (name, _) in COPIES {
        copy(&folder, kind);
        assert!(folder.r266(&format!("decode {name} --raw -o -")).succeeds().stdout == pictures, "{name}");
        let mut piped = folder.command("sh", "-c");
        piped.arg(format!("cat {name} | {}/r266 decode - --raw -o -", built().display()));
        assert!(piped.succeeds().stdout == pictures, "{name}");
        assert_eq!(folder.info(name)["pictures"].as_array().unwrap().len(), PICTURES, "{name}");
        folder.r266(&format!("info {name} --check")).succeeds();
        folder.r266(&format!("inspect -i {name} --picture 39 -o out.png")).succeeds();
    }
    // An edit list hides the pictures between a keyframe and the cut.
    folder.ffmpeg("-ss 1 -i out.mp4 -c copy cut.mp4").succeeds();
    let cut = folder.r266("decode -q cut.mp4 --raw -o -").succeeds();
    assert!(cut.stdout == pictures[25 * pictures.len() / PICTURES..]);
    assert!(text(&cut.stderr).contains("hides 9 of the 24 pictures"), "{}", text(&cut.stderr));
    // A recording may start anywhere in a packet.
    folder.write("late.ts", &folder.read("copy.ts")[100..]);
    let late = File::open(folder.path("late.ts")).unwrap();
    assert!(folder.r266("decode - --raw -o -").stdin(late).succeeds().stdout == pictures);
}

#[test]
fn other_codecs_are_named() {
    let folder = Folder::default();
    for (encoder, codec, bare) in
        [("libx264", "H.264", "h264"), ("libx265 -x265-params log-level=none", "H.265", "hevc")]
    {
        for ending in ["mp4", "mkv", "ts", "m2ts", bare] {
            folder.ffmpeg(&format!("-f lavfi -i testsrc2=s=64x64:d=0.5 -c:v {encoder} in.{ending}")).succeeds();
            folder.r266(&format!("decode in.{ending}")).fails_with(codec);
            folder.r266(&format!("info in.{ending}")).fails_with(codec);
        }
        folder.r266(&format!("encode in.{bare} -o out.266")).fails_with(codec);
    }
    folder.ffmpeg("-f lavfi -i sine=d=0.1 sound.mp4").succeeds();
    folder.r266("decode sound.mp4").fails_with("no video");
}

#[test]
fn a_file_that_is_cut_off_gives_its_first_pictures_and_a_failure() {
    let (folder, pictures) = encoded("--low-latency --qp 10 --keyint 8");
    for kind @ (name, _) in [COPIES[1], COPIES[2], COPIES[4]] {
        copy(&folder, kind);
        let whole = folder.read(name);
        folder.write("cut", &whole[..whole.len() * 2 / 3]);
        let decoded = folder.r266("decode cut --raw -o -").fails_with("cut off").stdout;
        assert!(decoded.len() > pictures.len() / 3 && pictures.starts_with(&decoded), "{name}");
    }
}

#[test]
fn no_cut_goes_unnoticed() {
    let (folder, _) = encoded("--keyint 8 --qp 45 --aud");
    // The movie box of the first is at its end.
    for kind @ (name, _) in COPIES {
        copy(&folder, kind);
        let whole = folder.read(name);
        let steps = (0..20).map(|step| whole.len() / 2 + whole.len() * step / 41);
        for length in steps.chain((1..10).map(|missing| whole.len() - missing)) {
            // What ends with a whole fragment or packet is a sound file.
            let is_sound = match name.rsplit('.').next() {
                Some("ts") => length % 188 == 0,
                Some("m2ts") => length % 192 == 0,
                _ => matches!(whole.get(length + 4..length + 8), Some(b"moof" | b"mfra")),
            };
            folder.write("cut", &whole[..length]);
            assert!(is_sound || folder.r266("info cut").output().unwrap().status.code() == Some(1), "{name}: {length}");
        }
    }
}

#[test]
fn a_missing_fragment_is_named() {
    let (folder, _) = encoded("--keyint 8");
    copy(&folder, COPIES[2]);
    let whole = folder.read(COPIES[2].0);
    let starts: Vec<_> = (0..whole.len()).filter(|&at| whole.get(at + 4..at + 8) == Some(b"moof")).collect();
    folder.write("gap.mp4", [&whole[..starts[2]], &whole[starts[3]..]].concat());
    assert!(text(&folder.r266("decode gap.mp4").succeeds().stderr).contains("missing before number 4"));
}

#[test]
fn lost_transport_packets_are_named_and_repeated_ones_dropped() {
    let (folder, pictures) = encoded("--keyint 16 --qp 45 --aud");
    folder.ffmpeg("-i out.mp4 -c copy whole.ts").succeeds();
    let whole = folder.read("whole.ts");
    let is_video = |packet: &[u8]| packet[1] & 31 == 1 && packet[2] == 0;
    let video: Vec<_> = (0..whole.len()).step_by(188).filter(|&at| is_video(&whole[at..])).collect();
    assert!(video.len() > PICTURES);
    for &at in &video[1..video.len() - 1] {
        folder.write("lossy.ts", [&whole[..at], &whole[at + 188..]].concat());
        assert!(text(&folder.r266("decode -q lossy.ts").output().unwrap().stderr).contains("are lost before byte"));
    }
    let at = video[video.len() / 2];
    let mut marked = whole.clone();
    marked[at + 1] |= 0x80;
    for (stream, cause) in [(marked, "marked as damaged"), ([&whole[..at], &[0; 9], &whole[at..]].concat(), "sync")] {
        folder.write("damaged.ts", stream);
        assert!(text(&folder.r266("info damaged.ts").fails_with(cause).stdout).contains("Pictures"));
    }

    let repeat = |packet: &[u8]| packet.repeat(if is_video(packet) { 2 } else { 1 });
    folder.write("repeats.ts", whole.chunks(188).flat_map(repeat).collect::<Vec<_>>());
    assert_gives(&folder, "repeats.ts", &pictures);
    folder.write("dvb.ts", whole.chunks(188).flat_map(|packet| [packet, &[0; 16]].concat()).collect::<Vec<_>>());
    assert_gives(&folder, "dvb.ts", &pictures);
    folder.ffmpeg("-i out.mp4 -c copy -mpegts_flags initial_discontinuity marked.ts").succeeds();
    folder.write("spliced.ts", [whole.clone(), folder.read("marked.ts")].concat());
    assert_gives(&folder, "spliced.ts", &pictures.repeat(2));
    folder.write("joined.ts", whole.repeat(2));
    assert!(folder.r266("decode joined.ts --raw -o -").succeeds().stdout == pictures.repeat(2));
}

#[test]
fn mp4_may_have_compact_sizes() {
    let (folder, pictures) = encoded("");
    let mut file = folder.read("out.mp4");
    let table = find_box(&file, "stsz").unwrap();
    let mut compact = [*b"stz2", [0; 4], 16u32.to_be_bytes(), (PICTURES as u32).to_be_bytes()].concat();
    compact.extend(words(&file[table.clone()])[3..].iter().flat_map(|&size| (size as u16).to_be_bytes()));
    compact.resize(4 + table.len(), 0);
    file[table.start - 4..table.end].copy_from_slice(&compact);
    folder.write("compact.mp4", file);
    assert!(ffmpeg_decode(&folder, "compact.mp4") == pictures);
    assert_gives(&folder, "compact.mp4", &pictures);
}

#[test]
fn mp4_marks_a_gradual_refresh_as_a_roll_group() {
    let folder = Folder::default();
    folder.write("in.y4m", Clip::new(64, 320, 32).y4m());
    folder.r266("encode in.y4m -o out.mp4 --preset ultrafast --intra-refresh --keyint 10 --recon recon.yuv").succeeds();
    let file = folder.read("out.mp4");
    let body = |kind| &file[find_box(&file, kind).unwrap()];
    let trace = text(&folder.ffmpeg("-v info -i out.mp4 -c copy -bsf:v trace_headers -f null -").succeeds().stderr);
    let count = trace.lines().find(|line| line.contains("ph_recovery_poc_cnt")).unwrap().rsplit(' ').next().unwrap();
    assert_eq!(body("sgpd")[4..], [&b"roll\0\0\0\x02\0\0\0\x01\0"[..], &[count.parse().unwrap()]].concat());
    // The video ends within the third refresh.
    assert_eq!(words(body("sbgp"))[2..], [5, 10, 0, 1, 1, 9, 0, 1, 1, 11, 0]);
    assert_eq!(words(body("stss"))[1..], [1, 1]);
    let sought = folder.ffmpeg("-ss 0.8 -i out.mp4 -fps_mode passthrough -f rawvideo -").succeeds().stdout;
    assert!(sought == folder.read("recon.yuv")[20 * 64 * 480..]);
}

#[test]
fn mp4_has_the_hdr_boxes_that_ffmpeg_writes() {
    let display = "G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50)";
    let (folder, _) = encoded(&format!("--frames 2 --content-light 1000,400 --mastering-display {display}"));
    // FFmpeg fills its boxes from the SEI of the bare stream.
    folder.ffmpeg("-i out.mp4 -c copy -f vvc bare.266").succeeds();
    folder.ffmpeg("-f vvc -i bare.266 -c:v libx264 theirs.mp4").succeeds();
    let files = ["out.mp4", "theirs.mp4"].map(|name| folder.read(name));
    for kind in ["mdcv", "clli"] {
        let [ours, theirs] = files.each_ref().map(|file| &file[find_box(file, kind).unwrap()]);
        assert_eq!(ours, theirs, "{kind}");
    }
}

#[test]
fn an_mp4_keeps_to_the_hrd_of_its_stream() {
    for (flags, entry) in [("--hrd cbr", "vvi1"), ("--hrd cbr --aud --open-gop", "vvi1"), ("--hrd vbr", "vvc1")] {
        let (folder, pictures) = encoded(&format!("--bitrate 200 --keyint 8 {flags}"));
        assert!(find_box(&folder.read("out.mp4"), entry).is_some() && ffmpeg_decode(&folder, "out.mp4") == pictures);
        copy(&folder, COPIES[4]);
        for name in ["out.mp4", COPIES[4].0] {
            let report = text(&folder.r266(&format!("info --check {name}")).succeeds().stdout);
            assert!(report.contains("its HRD") && !report.contains("start codes"), "{report}");
        }
    }
}

fn element(id: u32, body: &[u8]) -> Vec<u8> {
    let id = &id.to_be_bytes()[id.leading_zeros() as usize / 8..];
    [id, &(1 << 56 | body.len() as u64).to_be_bytes(), body].concat()
}

/// The parts of a Matroska file with the video of `out.mp4`.
struct Matroska {
    record: Vec<u8>,
    frames: Vec<Vec<u8>>,
}

impl Matroska {
    const SEGMENT: u32 = 0x1853_8067;
    const CLUSTER: u32 = 0x1f43_b675;

    fn of(folder: &Folder) -> Self {
        let file = folder.read("out.mp4");
        let mut rest = &file[words(&file[find_box(&file, "co64").unwrap()])[3] as usize..];
        let sizes = words(&file[find_box(&file, "stsz").unwrap()]);
        let frames = sizes[3..].iter().map(|&size| rest.split_off(..size as usize).unwrap().into()).collect();
        Self { record: file[find_box(&file, "vvcC").unwrap()][4..].into(), frames }
    }

    fn header() -> Vec<u8> {
        element(0x1a45_dfa3, &element(0x4282, b"matroska"))
    }

    /// `compression` is the body of a `ContentCompression`.
    fn tracks(&self, compression: &[u8]) -> Vec<u8> {
        let mut track = [0xd7, 0x73c5, 0x83].map(|id| element(id, &[1])).concat();
        track.extend([element(0x86, b"V_MPEGI/ISO/VVC\0"), element(0x63a2, &self.record)].concat());
        track.extend(element(0xe0, &[element(0xb0, &[96]), element(0xba, &[64])].concat()));
        if !compression.is_empty() {
            track.extend(element(0x6d80, &element(0x6240, &element(0x5034, compression))));
        }
        element(0x1654_ae6b, &element(0xae, &track))
    }

    /// The body of a cluster for each frame, which `pack` changes.
    fn clusters(&self, pack: impl Fn(&[u8]) -> Vec<u8>) -> Vec<Vec<u8>> {
        let cluster = |(frame, number): (&Vec<u8>, u16)| {
            let block = [&[0x81, 0, 0, 0][..], &pack(frame)].concat();
            let block = if number % 2 == 0 { element(0xa3, &block) } else { element(0xa0, &element(0xa1, &block)) };
            [element(0xe7, &(40 * number).to_be_bytes()), block].concat()
        };
        self.frames.iter().zip(0..).map(cluster).collect()
    }

    fn file(before: &[u8], clusters: &[Vec<u8>], after: &[u8]) -> Vec<u8> {
        let clusters: Vec<_> = clusters.iter().flat_map(|body| element(Self::CLUSTER, body)).collect();
        [Self::header(), element(Self::SEGMENT, &[before, &clusters, after].concat())].concat()
    }

    /// With no sizes, which are all ones in one byte or in eight.
    fn live(&self) -> Vec<u8> {
        let mut file = [&Self::header()[..], &Self::SEGMENT.to_be_bytes(), &[0xff], &self.tracks(&[])].concat();
        for body in self.clusters(<[u8]>::to_vec) {
            file.extend([&Self::CLUSTER.to_be_bytes()[..], &(u64::MAX >> 7).to_be_bytes(), &body].concat());
        }
        file
    }
}

#[test]
fn matroska_may_be_live_stripped_compressed_laced_chained_or_edited() {
    let (folder, pictures) = encoded("--low-latency");
    let parts = Matroska::of(&folder);
    let stripping = [element(0x4254, &[3]), element(0x4255, &[0, 0])].concat();
    let stripped = Matroska::file(&parts.tracks(&stripping), &parts.clusters(|frame| frame[2..].into()), &[]);
    let packed = parts.clusters(|frame| miniz_oxide::deflate::compress_to_vec_zlib(frame, 1));
    let compressed = Matroska::file(&parts.tracks(&element(0x4254, &[0])), &packed, &[]);
    let lace = |(pair, number): (&[Vec<u8>], u16)| {
        let size = [vec![255; pair[0].len() / 255], vec![(pair[0].len() % 255) as u8]].concat();
        let block = [&[0x81, 0, 0, 2, 1][..], &size, &pair.concat()].concat();
        [element(0xe7, &(80 * number).to_be_bytes()), element(0xa3, &block)].concat()
    };
    let laced = Matroska::file(&parts.tracks(&[]), &parts.frames.chunks(2).zip(0..).map(lace).collect::<Vec<_>>(), &[]);
    for (name, file) in [("live", parts.live()), ("stripped", stripped), ("zlib", compressed), ("laced", laced)] {
        folder.write(name, file);
        assert!(ffmpeg_decode(&folder, name) == pictures, "{name}");
        assert_gives(&folder, name, &pictures);
    }
    folder.write("chain", ["stripped", "zlib", "live"].map(|name| folder.read(name)).concat());
    assert_gives(&folder, "chain", &pictures.repeat(3));
    folder.write("edited", Matroska::file(&[], &parts.clusters(<[u8]>::to_vec), &parts.tracks(&[])));
    assert_gives(&folder, "edited", &pictures);
}

#[test]
fn live_matroska_plays_before_its_pipe_ends() {
    let (folder, pictures) = encoded("--low-latency --qp 40");
    let mut command = folder.r266("decode -q - --threads 1 --raw -o -");
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    child.stdin.as_mut().unwrap().write_all(&Matroska::of(&folder).live()).unwrap();
    let mut first = vec![0; pictures.len() / 2];
    child.stdout.as_mut().unwrap().read_exact(&mut first).unwrap();
    assert!([first, child.wait_with_output().unwrap().stdout].concat() == pictures);
}

#[test]
fn damaged_containers_never_crash_or_take_much_memory() {
    let (folder, _) = encoded("--keyint 16 --frames 20 --qp 45");
    let mut rng = fastrand::Rng::with_seed(1);
    for kind @ (name, _) in COPIES {
        copy(&folder, kind);
        let whole = folder.read(name);
        for round in 0..60 {
            let mut damaged = whole.clone();
            for _ in 0..rng.usize(1..6) {
                // The tables are at one end or the other.
                let from_end = rng.usize(4..whole.len().min(2000));
                let at = if rng.bool() { from_end - 4 } else { whole.len() - from_end };
                let length = rng.usize(1..=4);
                damaged[at..at + length].fill([0, 0x7f, 0xff, rng.u8(..)][rng.usize(..4)]);
            }
            folder.write("damaged", damaged);
            let script = format!("ulimit -v 400000; timeout 20 {}/r266 info damaged", built().display());
            let output = folder.command("sh", "-c").arg(script).stdout(Stdio::null()).output().unwrap();
            assert!(matches!(output.status.code(), Some(0 | 1)), "{name}, round {round}: {}", text(&output.stderr));
        }
    }
}
