//! What downstream may ask of `r266enc`, and what happens when it cannot have it.

use r266_tests::Folder;

use crate::common::*;

const SOURCE: &str = "videotestsrc num-buffers=5 ! video/x-raw,format=I420,width=320,height=240";
const ENCODER: &str = "r266enc speed-preset=ultrafast";

#[test]
fn a_level_and_a_tier_in_the_caps_are_obeyed() {
    let folder = Folder::default();
    for (asked, tier, level) in [
        ("level=(string)4.1", "main", "4.1"),
        ("level=(string)5.0,tier=high", "high", "5"),
        ("level=(string){3,4,2.1}", "main", "4"),
        ("tier=high", "high", "4"),
    ] {
        for parser in ["", "! r266parse"] {
            let packets = Player::new(&folder, &format!("{SOURCE} ! {ENCODER} {parser} ! video/x-h266,{asked}")).play();
            folder.write("out.266", packets.iter().flat_map(bytes).collect::<Vec<_>>());
            let reread = Player::new(&folder, "filesrc location=@out.266 ! r266parse").play();
            assert_caps(&reread[4], &format!("video/x-h266,tier={tier},level=(string){level}"));
        }
    }
}

#[test]
fn a_level_bounds_the_bitrate() {
    let noise = "videotestsrc num-buffers=75 pattern=snow ! video/x-raw,format=I420,width=64,height=64,framerate=25/1";
    for rate in ["quantizer=20", "bitrate=2000"] {
        let pipeline = format!("{noise} ! {ENCODER} {rate} ! video/x-h266,level=(string)1");
        let bits: usize = Player::new(&Folder::default(), &pipeline).play().iter().map(|it| 8 * bytes(it).len()).sum();
        assert!((300_000..350_000 + 3 * 128_000).contains(&bits), "{bits} bits with {rate}");
    }
}

#[test]
fn what_cannot_be_had_is_an_error_even_at_the_end_of_the_stream() {
    for (rest, cause) in [
        ("! video/x-h266,level=(string)1", "does not fit level 1"),
        ("! video/x-h266,level=(string)4.2", "no level 4.2"),
        ("! video/x-h266,bit-depth-luma=(uint)10", "caps"),
        ("! identity error-after=3", "requested"),
        ("! r266dec ! video/x-raw,format=NV12,interlace-mode=interleaved", "caps"),
    ] {
        let failure =
            Player::new(&Folder::default(), &format!("{SOURCE} ! {ENCODER} rc-lookahead=40 {rest}")).failure();
        assert!(failure.contains(cause), "{failure}");
    }
    let folder = Folder::default();
    encode(&folder, r266_tests::Clip::new(64, 48, 1), "");
    let refused = "filesrc location=@out.266 ! queue ! r266parse ! video/x-h266,width=8";
    assert!(Player::new(&folder, refused).failure().contains("caps"));
}

#[test]
fn a_converter_keeps_ten_bits_of_deep_video() {
    for (format, limit, expected) in [
        ("I420_12LE", "", "4:2:0"),
        ("I422_12LE", "", "4:2:2"),
        ("ARGB64", "", "4:4:4"),
        ("v210", ",profile=main-10", "4:2:0"),
        ("Y210", ",profile=main-10", "4:2:0"),
    ] {
        let source = format!("videotestsrc num-buffers=1 ! video/x-raw,format={format},width=48,height=32");
        let pipeline = format!("{source} ! videoconvert ! queue ! {ENCODER} ! video/x-h266{limit}");
        let packets = Player::new(&Folder::default(), &pipeline).play();
        assert_caps(&packets[0], &format!("video/x-h266,bit-depth-luma=(uint)10,chroma-format={expected}"));
    }
}

#[test]
fn byte_stream_and_aud_choose_the_packaging() {
    for (properties, format, has_delimiters) in [
        ("", "byte-stream", true),
        ("aud=false", "byte-stream", false),
        ("byte-stream=false", "vvc1", false),
        ("byte-stream=false aud=true", "vvc1", true),
        ("byte-stream=false ! video/x-h266,stream-format=byte-stream", "byte-stream", true),
    ] {
        let packets = Player::new(&Folder::default(), &format!("{SOURCE} ! {ENCODER} {properties}")).play();
        assert_caps(&packets[0], &format!("video/x-h266,stream-format={format}"));
        assert!(
            packets.iter().all(|it| r266::NalUnit(&bytes(it)[4..]).is_delimiter() == has_delimiters),
            "{properties}"
        );
    }
}
