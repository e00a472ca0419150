//! Raw formats and their description, into the encoder and out of the decoder.

use r266_tests::{Folder, Run, text};

use crate::common::*;

/// GStreamer's name, the layout in which FFmpeg is to give the samples, and the profile.
const FORMATS: [(&str, &str, &str); 14] = [
    ("I420", "yuv420p", "main-10"),
    ("NV12", "nv12", "main-10"),
    ("I420_10LE", "yuv420p10le", "main-10"),
    ("P010_10LE", "p010le", "main-10"),
    ("Y42B", "yuv422p", "main-10-444"),
    ("I422_10LE", "yuv422p10le", "main-10-444"),
    ("Y444", "yuv444p", "main-10-444"),
    ("Y444_10LE", "yuv444p10le", "main-10-444"),
    ("GBR", "yuv444p", "main-10-444"),
    ("GBR_10LE", "yuv444p10le", "main-10-444"),
    ("BGRx", "yuv444p", "main-10-444"),
    ("RGBx", "yuv444p", "main-10-444"),
    ("GRAY8", "gray", "main-10"),
    ("GRAY10_LE32", "gray10le", "main-10"),
];

/// Two pictures, with the packed formats as planes.
fn unpacked(format: &str, bytes: &[u8]) -> Vec<u8> {
    let words: &[[u8; 4]] = bytes.as_chunks().0;
    let green_blue_red = |places: [usize; 3]| {
        let planes = words.chunks(words.len() / 2).flat_map(|picture| places.map(|place| (picture, place)));
        planes.flat_map(|(picture, place)| picture.iter().map(move |word| word[place])).collect()
    };
    let grey = |word: &[u8; 4]| [0, 10, 20].map(|shift| (u32::from_le_bytes(*word) >> shift) as u16 & 1023);
    match format {
        "BGRx" => green_blue_red([1, 0, 2]),
        "RGBx" => green_blue_red([1, 2, 0]),
        "GRAY10_LE32" => words.iter().flat_map(grey).flat_map(u16::to_le_bytes).collect(),
        _ => bytes.into(),
    }
}

#[test]
fn every_format_comes_back_exactly_from_ffmpeg_and_r266dec() {
    let folder = Folder::default();
    for (format, ffmpeg_format, profile) in FORMATS {
        // Rows of this width are padded in most formats.
        let caps = format!("video/x-raw,format={format}");
        let source = format!("videotestsrc num-buffers=2 pattern=smpte horizontal-speed=3 ! {caps},width=42,height=22");
        let all_planes = |pipeline: &str| Player::new(&folder, pipeline).play().iter().flat_map(planes).collect();
        let expected: Vec<u8> = all_planes(&source);
        let packets = Player::new(&folder, &format!("{source} ! r266enc speed-preset=1 option-string=lossless")).play();
        assert_caps(&packets[0], &format!("video/x-h266,width=42,height=22,profile={profile},tier=main"));
        folder.write("out.266", packets.iter().flat_map(bytes).collect::<Vec<_>>());
        let judged = folder.ffmpeg(&format!("-f vvc -i out.266 -pix_fmt {ffmpeg_format} -f rawvideo -")).succeeds();
        assert!(judged.stdout == unpacked(format, &expected), "FFmpeg differs in {format}");
        let converter = if format.ends_with('x') { "videoconvert !" } else { "" };
        let decoded = all_planes(&format!("filesrc location=@out.266 ! r266parse ! r266dec ! {converter} {caps}"));
        assert!(decoded == expected, "r266dec differs in {format}");
    }
}

#[test]
fn colour_aspect_and_hdr_travel_in_the_stream() {
    let described = "width=64,height=32,framerate=24000/1001,pixel-aspect-ratio=4/3,colorimetry=bt2100-pq,\
        chroma-site=cosited,content-light-level=(string)1000:400,\
        mastering-display-info=(string)35400:14600:8500:39850:6550:2300:15635:16450:10000000:50";
    let folder = Folder::default();
    let raw = format!("video/x-raw,format=I420_10LE,{described}");
    let source = "videotestsrc num-buffers=2 ! video/x-raw,format=I420_10LE,width=64,height=32";
    let packets =
        Player::new(&folder, &format!("{source} ! capssetter caps=\"{raw}\" ! r266enc speed-preset=1")).play();
    assert_caps(&packets[0], &format!("video/x-h266,{described}"));
    folder.write("out.266", packets.iter().flat_map(bytes).collect::<Vec<_>>());
    assert_caps(&Player::new(&folder, "filesrc location=@out.266 ! r266parse ! r266dec").play()[1], &raw);

    let seen = text(&folder.ffmpeg("-loglevel info -f vvc -i out.266 -vf showinfo -f null -").succeeds().stderr);
    for fact in ["bt2020nc/bt2020/smpte2084", "SAR 4:3", "MaxCLL=1000, MaxFALL=400", "r(0.7080,0.2920)"] {
        assert!(seen.contains(fact), "no {fact} in {seen}");
    }
}

#[test]
fn downstream_chooses_the_profile_and_an_odd_size_is_padded() {
    let source = "videotestsrc num-buffers=1 ! video/x-raw,format=Y444,width=33,height=17";
    let pipeline = format!("{source} ! videoconvert ! r266enc speed-preset=1 ! video/x-h266,profile=main-10");
    let packets = Player::new(&Folder::default(), &pipeline).play();
    assert_caps(&packets[0], "video/x-h266,width=34,height=18,chroma-format=4:2:0,level=(string)2");
}

#[test]
fn capture_formats_reach_ffmpeg_exactly() {
    let folder = Folder::default();
    for (format, planar, ffmpeg_format) in [
        ("YV12", "I420", "yuv420p"),
        ("YUY2", "Y42B", "yuv422p"),
        ("UYVY", "Y42B", "yuv422p"),
        ("v210", "I422_10LE", "yuv422p10le"),
        ("Y210", "I422_10LE", "yuv422p10le"),
    ] {
        let source =
            format!("videotestsrc num-buffers=2 pattern=colors ! video/x-raw,format={format},width=56,height=22");
        let unpacked = format!("{source} ! videoconvert dither=none chroma-mode=none ! video/x-raw,format={planar}");
        let expected: Vec<u8> = Player::new(&folder, &unpacked).play().iter().flat_map(planes).collect();
        run_to_end(
            &folder,
            &format!("{source} ! r266enc speed-preset=1 option-string=lossless ! filesink location=@out.266"),
        );
        let judged = folder.ffmpeg(&format!("-f vvc -i out.266 -pix_fmt {ffmpeg_format} -f rawvideo -")).succeeds();
        assert!(judged.stdout == expected, "{format}");
    }
}
