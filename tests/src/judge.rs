//! FFmpeg as the judge of our streams.

use crate::{Clip, Folder, Run, text};

/// A stream that both decoders turn into the encoder's reconstruction.
pub struct Judged {
    /// Holds `in.y4m` and `out.266`.
    pub folder: Folder,
    pub stream: Vec<u8>,
    pub pictures: Vec<u8>,
    /// What the encoder printed.
    pub messages: String,
}

/// Encodes a clip, and asserts that FFmpeg and r266 decode it to exactly the encoder's reconstruction.
#[track_caller]
pub fn judge(clip: Clip, flags: &str) -> Judged {
    // Shown if the test fails.
    println!("{clip:?} {flags}");
    let folder = Folder::default();
    folder.write("in.y4m", clip.y4m());
    let messages = text(&folder.r266(&format!("encode in.y4m -o out.266 --recon recon.yuv {flags}")).succeeds().stderr);
    let pictures = folder.read("recon.yuv");
    let compare = |decoder: &str, decoded: &[u8]| {
        assert_eq!(decoded.len(), pictures.len(), "{decoder} gives another amount of video");
        let first = decoded.iter().zip(&pictures).position(|(a, b)| a != b);
        let size = pictures.len() / clip.pictures;
        assert_eq!(first.map(|at| (at / size, at % size)), None, "{decoder} differs at (picture, byte)");
    };
    check(&folder, "out.266", &messages);
    compare("FFmpeg", &ffmpeg_decode(&folder, "out.266"));
    compare("r266", &folder.r266("decode out.266 --raw -o -").succeeds().stdout);
    Judged { stream: folder.read("out.266"), folder, pictures, messages }
}

/// Asserts that a stream keeps to its level and HRD, unless the encoder's `messages` say that it does not.
#[track_caller]
pub fn check(folder: &Folder, name: &str, messages: &str) {
    let output = folder.r266(&format!("info {name} --check")).output().unwrap();
    let holds = output.status.success();
    let verdict = text(&output.stdout);
    assert!(holds && !verdict.contains("Notes") || messages.contains("has more bits than level"), "{verdict}");
}

/// The raw pictures of a file, which FFmpeg must decode without a complaint.
#[track_caller]
pub fn ffmpeg_decode(folder: &Folder, name: &str) -> Vec<u8> {
    ffmpeg_decode_with(folder, name, "")
}

/// Likewise, with options for the decoder.
#[track_caller]
pub fn ffmpeg_decode_with(folder: &Folder, name: &str, options: &str) -> Vec<u8> {
    let format = if name.ends_with(".266") { "-f vvc" } else { "" };
    let arguments =
        format!("-xerror {options} {format} -i {name} -map 0:v:0 -fps_mode passthrough -noautoscale -f rawvideo -");
    let output = folder.ffmpeg(&arguments).succeeds();
    // Times that FFmpeg makes up for a bare stream are no fault of the stream.
    let complaints: Vec<_> =
        text(&output.stderr).lines().filter(|line| !line.contains("dts")).map(String::from).collect();
    assert!(complaints.is_empty(), "FFmpeg complains: {complaints:?}");
    output.stdout
}

/// A packet in a container, with its times in seconds.
#[derive(Clone, Copy, Debug)]
pub struct Packet {
    pub dts: f64,
    pub pts: f64,
    pub bytes: usize,
    pub keyframe: bool,
}

/// The packets of a file's video (`v`) or audio (`a`), as FFmpeg reads them.
pub fn ffmpeg_packets(folder: &Folder, name: &str, kind: char) -> Vec<Packet> {
    let listing =
        text(&folder.ffmpeg(&format!("-copyts -i {name} -map 0:{kind}:0 -c copy -f framecrc -")).succeeds().stdout);
    let base = listing.lines().find_map(|line| line.strip_prefix("#tb 0: ")?.split_once('/')).unwrap();
    let unit = base.0.parse::<f64>().unwrap() / base.1.parse::<f64>().unwrap();
    let packet = |line: &str| {
        let fields: Vec<_> = line.split(',').map(str::trim).collect();
        let seconds = |field: usize| fields[field].parse::<f64>().unwrap() * unit;
        // The flags are left out when they say "keyframe" and nothing else.
        let flags = fields.iter().find_map(|field| u32::from_str_radix(field.strip_prefix("F=0x")?, 16).ok());
        Packet {
            dts: seconds(1),
            pts: seconds(2),
            bytes: fields[4].parse().unwrap(),
            keyframe: flags.unwrap_or(1) & 1 == 1,
        }
    };
    listing.lines().filter(|line| !line.starts_with('#')).map(packet).collect()
}
