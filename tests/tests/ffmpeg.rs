//! An FFmpeg that is built with the codecs in `ffmpeg/` is judged by another's own decoder.
//!
//! `R266_FFMPEG_RELEASE` says which to build: 7, 8 or 9, which is the default.

use std::path::PathBuf;
use std::process::Command;
use std::sync::LazyLock;

use r266_tests::{
    Clip, Content, Folder, Packet, Run, ffmpeg_decode, ffmpeg_packets, install, psnr, required, source, text,
};

static RELEASE: LazyLock<String> = LazyLock::new(|| std::env::var("R266_FFMPEG_RELEASE").unwrap_or("9".into()));

/// The prefix stays the same from run to run, so that FFmpeg is not configured again.
static PROGRAM: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = Folder::default();
    let work = required("R266_CACHE").join("ffmpeg");
    install(&folder, &work.join("prefix"));
    let mut build = Command::new(source("ffmpeg/build"));
    build
        .args(["--minimal", &format!("--release={}", *RELEASE)])
        .env("PKG_CONFIG_PATH", work.join("prefix/lib/pkgconfig"))
        .succeeds();
    work.join(&*RELEASE).join("ffmpeg")
});

fn ours(folder: &Folder, arguments: &str) -> Command {
    folder.command(&*PROGRAM, &format!("-hide_banner -nostdin -y -loglevel warning {arguments}"))
}

fn with_clip(clip: Clip) -> Folder {
    let folder = Folder::default();
    folder.write("in.y4m", clip.y4m());
    folder
}

fn encode(folder: &Folder, arguments: &str) -> Command {
    ours(folder, &format!("-i in.y4m -c:v libr266 -preset ultrafast {arguments}"))
}

fn our_decode(folder: &Folder, input: &str) -> Vec<u8> {
    let output = ours(folder, &format!("-c:v libr266 {input} -an -fps_mode passthrough -f rawvideo -")).succeeds();
    output.stdout
}

fn microseconds<'a>(packets: impl IntoIterator<Item = &'a Packet>) -> Vec<i64> {
    let mut times: Vec<_> = packets.into_iter().map(|packet| (packet.pts * 1e6).round() as i64).collect();
    times.sort_unstable();
    times
}

#[test]
fn an_mp4_is_transcoded_with_its_times_and_sound() {
    let folder = with_clip(Clip::new(176, 144, 40));
    folder
        .ffmpeg("-i in.y4m -f lavfi -i sine=d=2 -vf select=lt(mod(n\\,7)\\,5) -fps_mode vfr -crf 8 in.mp4")
        .succeeds();
    ours(&folder, "-i in.mp4 -fps_mode vfr -c:v libr266 -preset fast -crf 30 -c:a copy out.mp4").succeeds();
    let pictures = ffmpeg_decode(&folder, "out.mp4");
    assert!(psnr(&pictures, &ffmpeg_decode(&folder, "in.mp4"), 8) > 30.0);
    assert!(our_decode(&folder, "-i out.mp4") == pictures);
    for kind in ['v', 'a'] {
        let [before, after] = ["in.mp4", "out.mp4"].map(|name| microseconds(&ffmpeg_packets(&folder, name, kind)));
        assert_eq!(before, after, "{kind}");
    }
}

#[test]
fn a_bitrate_holds_where_pictures_are_left_out() {
    let folder = with_clip(Clip::new(96, 64, 301));
    folder.ffmpeg("-i in.y4m -vf select=lt(n\\,100)+not(mod(n\\,4)) -fps_mode vfr -crf 8 in.mp4").succeeds();
    ours(&folder, "-i in.mp4 -fps_mode vfr -c:v libr266 -preset ultrafast -b:v 30k -f vvc out.266").succeeds();
    let reached = folder.read("out.266").len() as f64 * 0.008 / 12.0;
    assert!((reached / 30.0 - 1.0).abs() < 0.05, "{reached} kbit/s");
}

#[test]
fn options_give_the_stream_that_the_command_gives() {
    let folder = Folder::default();
    folder.write("in.y4m", Clip::new(128, 96, 30).y4m_with("F25:1 Ip A4:3 C420mpeg2", "FRAME\n"));
    for (options, flags) in [
        ("-crf 24.5 -tune psnr -g 7 -bf 3", "--crf 24.5 --tune psnr --keyint 7 --bframes 3"),
        ("-b:v 60k -maxrate 80k -bufsize 40k", "--bitrate 60 --vbv-maxrate 80 --vbv-bufsize 40"),
        ("-level 4.1 -tier high -qmin 28 -qmax 33 -refs 2", "--level 4.1 --tier high --qp-min 28 --qp-max 33 --ref 2"),
        ("-b:v 90k -g 12 -r266-params hrd=cbr:open-gop=1:aud=1", "--bitrate 90 --keyint 12 --hrd cbr --open-gop --aud"),
        ("-preset veryslow -crf 45", "--preset veryslow --crf 45 --tools radl=off"),
        ("-qp 40 -flags low_delay", "--qp 40 --low-latency"),
        (
            "-g 0 -r266-params hash=1:depth=10:tools=sao=off,alf=off",
            "--keyint 1 --hash --depth 10 --tools sao=off,alf=off",
        ),
        ("-preset superfast -tune zerolatency -profile:v main -level 41", "--low-latency --level 4.1"),
        ("-g 12 -keyint_min 12 -sc_threshold 0 -forced-idr 1", "--keyint 12 --min-keyint 12 --scenecut=off"),
        ("-b:v 90k -minrate 90k -maxrate 90k", "--bitrate 90 --hrd cbr"),
        ("-crf 30 -b:v 1M -maxrate 70k", "--crf 30 --vbv-maxrate 70 --vbv-bufsize 70"),
        ("-slices 2 -r266-params wpp=1", "--slices 2 --wpp"),
        ("-x265-params keyint=9:no-open-gop=1:colorprim=bt709", "--keyint 9 --primaries bt709"),
        ("-b:v 50k -pass 1", "--bitrate 50 --pass 1 --stats stats"),
        ("-b:v 50k -pass 2", "--bitrate 50 --pass 2 --stats stats"),
    ] {
        encode(&folder, &format!("{options} -f vvc ffmpeg.266")).succeeds();
        folder.r266(&format!("encode in.y4m -o command.266 --preset ultrafast {flags}")).succeeds();
        assert!(folder.read("ffmpeg.266") == folder.read("command.266"), "{options}");
    }
}

#[test]
fn forced_keyframes_can_be_sought() {
    let clip = Clip::new(128, 96, 90);
    let folder = with_clip(clip);
    encode(&folder, "-force_key_frames 0.6,1.48 out.mp4").succeeds();
    let packets = ffmpeg_packets(&folder, "out.mp4", 'v');
    assert_eq!(microseconds(packets.iter().filter(|packet| packet.keyframe)), [0, 600_000, 1_480_000]);
    let pictures = ffmpeg_decode(&folder, "out.mp4");
    for first in [15, 36, 60] {
        let sought = our_decode(&folder, &format!("-ss {}ms -i out.mp4", 40 * first));
        assert!(sought == pictures[first * pictures.len() / clip.pictures..], "from picture {first}");
    }
    // Looping seeks, and flushes a decoder that has run.
    assert!(our_decode(&folder, "-stream_loop 1 -i out.mp4") == pictures.repeat(2));
    // An edit list hides the pictures between a keyframe and the cut.
    folder.ffmpeg("-ss 1 -i out.mp4 -c copy cut.mp4").succeeds();
    assert!(our_decode(&folder, "-i cut.mp4") == pictures[25 * pictures.len() / clip.pictures..]);
}

#[test]
fn hdr_metadata_passes_through_the_decoder_and_the_encoder() {
    let folder = with_clip(Clip { depth: 10, ..Clip::new(64, 64, 3) });
    let hdr = "--primaries bt2020 --transfer smpte2084 --matrix bt2020nc --siting topleft --content-light 1000,400 \
               --mastering-display G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50)";
    folder.r266(&format!("encode in.y4m -o in.266 --preset ultrafast {hdr}")).succeeds();
    ours(&folder, "-c:v libr266 -f vvc -i in.266 -c:v libr266 -preset ultrafast out.mp4").succeeds();
    let shown = text(&folder.ffmpeg("-loglevel info -i out.mp4").output().unwrap().stderr);
    for fact in ["bt2020nc/bt2020/smpte2084", "r(0.6800,0.3200) g(0.2650,0.6900) b(0.1500 0.0600)", "MaxFALL=400"] {
        assert!(shown.contains(fact), "{fact} is not in {shown}");
    }
    folder.ffmpeg("-i out.mp4 -c copy -f vvc out.266").succeeds();
    let (before, after) = (folder.info("in.266"), folder.info("out.266"));
    for field in ["bit_depth", "primaries", "transfer", "matrix", "siting", "mastering_display", "content_light"] {
        assert!(!before[field].is_null() && before[field] == after[field], "{field}: {}", after[field]);
    }
}

#[test]
fn every_layout_comes_back_exactly() {
    let folder = with_clip(Clip { sampling: 444, ..Clip::new(48, 32, 2) });
    for (format, planar) in [
        ("yuv422p10le", "yuv422p10le"),
        ("gray", "gray"),
        ("gbrp", "gbrp"),
        ("nv12", "yuv420p"),
        ("p010le", "yuv420p10le"),
        ("bgr0", "gbrp"),
    ] {
        folder.ffmpeg(&format!("-i in.y4m -pix_fmt {format} -f rawvideo in.raw")).succeeds();
        // The filter gives negative strides.
        let input = format!("-f rawvideo -s 48x32 -pix_fmt {format} -i in.raw -vf vflip");
        ours(&folder, &format!("{input} -c:v libr266 -preset ultrafast -r266-params lossless=1 out.mp4")).succeeds();
        let expected = folder.ffmpeg(&format!("{input} -pix_fmt {planar} -f rawvideo -")).succeeds().stdout;
        assert!(ffmpeg_decode(&folder, "out.mp4") == expected, "{format}");
        assert!(our_decode(&folder, "-i out.mp4") == expected, "{format}");
    }
}

#[test]
fn film_grain_is_added_as_ffmpeg_adds_it() {
    let folder = with_clip(Clip { content: Content::Grain(9), ..Clip::new(128, 96, 8) });
    encode(&folder, "-r266-params film-grain=auto out.mp4").succeeds();
    let bare = folder.r266("decode out.mp4 --raw -o -").succeeds().stdout;
    let shown = our_decode(&folder, "-i out.mp4");
    assert!(shown != bare && shown == ffmpeg_decode(&folder, "out.mp4"));
    assert!(our_decode(&folder, "-export_side_data film_grain -i out.mp4") == bare);
}

#[test]
fn hls_dash_and_matroska_hold_every_picture() {
    let folder = with_clip(Clip::new(128, 96, 100));
    let encode = |output: &str| {
        encode(&folder, &format!("-g 25 -keyint_min 25 -sc_threshold 0 {output}")).succeeds();
    };
    encode("-tag:v hvc1 whole.mp4");
    let pictures = ffmpeg_decode(&folder, "whole.mp4");
    for kind in ["mpegts", "fmp4"] {
        encode(&format!("-hls_time 1 -hls_list_size 0 -hls_segment_type {kind} {kind}.m3u8"));
        assert_eq!(text(&folder.read(&format!("{kind}.m3u8"))).matches("#EXTINF:1.000000").count(), 4, "{kind}");
        assert!(ffmpeg_decode(&folder, &format!("{kind}.m3u8")) == pictures, "{kind}");
    }
    encode("-seg_duration 1 out.mpd");
    assert!(text(&folder.read("out.mpd")).contains("codecs=\"vvc1"), "{}", text(&folder.read("out.mpd")));
    let third = ["init-stream0.m4s", "chunk-stream0-00003.m4s"].map(|name| folder.read(name));
    folder.write("third.mp4", third.concat());
    assert!(ffmpeg_decode(&folder, "third.mp4") == pictures[pictures.len() / 2..][..pictures.len() / 4]);
    // FFmpeg 7.1 has no H.266 in Matroska.
    if *RELEASE != "7" {
        encode("out.mkv");
        assert!(ffmpeg_decode(&folder, "out.mkv") == pictures);
    }
}

#[test]
fn a_region_of_interest_gets_its_quality() {
    let clip = Clip { sampling: 400, ..Clip::new(128, 256, 6) };
    let folder = with_clip(clip);
    let halves = |offset: &str| {
        encode(&folder, &format!("-crf 36 -vf addroi=0:0:iw:ih/2:{offset} out.mp4")).succeeds();
        let source = clip.raw();
        let decoded = ffmpeg_decode(&folder, "out.mp4");
        [0, 128 * 128].map(|start| psnr(&source[start..][..128 * 128], &decoded[start..][..128 * 128], 8))
    };
    let plain = halves("0");
    let favoured = halves("-1/5");
    assert!(favoured[0] > plain[0] + 3.0 && (favoured[1] - plain[1]).abs() < 1.5, "{plain:?} {favoured:?}");
}

#[test]
fn a_tree_of_another_version_is_refused() {
    let folder = Folder::default();
    std::fs::create_dir(folder.path("libavcodec")).unwrap();
    folder.write("libavcodec/allcodecs.c", "");
    for (major, minor) in [(61, 3), (64, 0)] {
        let version = format!("#define LIBAVCODEC_VERSION_MAJOR  {major}\n#define LIBAVCODEC_VERSION_MINOR  {minor}\n");
        folder.write("libavcodec/version.h", version);
        folder.command(source("ffmpeg/add-to-tree"), ".").fails_with("FFmpeg 7.1 to 9");
    }
}

#[test]
fn faults_are_named() {
    let folder = with_clip(Clip::new(64, 64, 5));
    for (options, cause) in [
        ("-crf 99", "crf is '99'"),
        ("-qp 30 -b:v 1M", "only one of"),
        ("-profile:v main -pix_fmt yuv420p10le", "cannot hold yuv420p10le"),
        ("-profile:v warp", "no profile 'warp'"),
        ("-sc_threshold 13", "scenecut is '13'"),
        ("-r266-params speed=1", "no option 'speed'"),
        ("-level 4.2", "no level 4.2"),
        ("-r266-params profile=extended", "-strict experimental"),
    ] {
        encode(&folder, &format!("{options} out.mp4")).fails_with(cause);
    }
    encode(&folder, "-r266-params hash=1 -f vvc out.266").succeeds();
    let mut stream = folder.read("out.266");
    *stream.iter_mut().nth_back(4).unwrap() ^= 0x55;
    folder.write("out.266", stream);
    let decode = |options| ours(&folder, &format!("-c:v libr266 {options} -f vvc -i out.266 -f rawvideo -"));
    let tolerant = decode("-err_detect crccheck").succeeds();
    assert!(text(&tolerant.stderr).contains("hash") && tolerant.stdout.len() == 5 * 64 * 96);
    decode("-err_detect crccheck+explode -xerror").fails_with("hash");
}

#[test]
fn captions_hdr10_plus_and_user_data_pass_through_the_encoder_and_the_decoder() {
    let folder = with_clip(Clip::new(64, 48, 12));
    let captions =
        |number: u8| [&b"\xb5\0\x31GA94\x03\x42\xff\xfc\xc1"[..], &[0x80 | number, 0xfd, 0x80, 0x80, 0xff]].concat();
    let user_data = |number: u8| vec![0x40 | number; 20];
    // One window, a display of 400 cd/m², and no tone mapping.
    let hdr10_plus = |number: u8| {
        [
            &b"\xb5\0\x3c\0\x01\x04\x01\x40\0\x0c\x81\x11\x11\x11\x11\x11"[..],
            &[0x10 | number, 0x11, 0x11, 0x41, 0x11, 0],
        ]
        .concat()
    };
    let sei =
        |header: &[u8], kind: u8, payload: Vec<u8>| [header, &[kind, payload.len() as u8], &payload, &[0x80]].concat();
    folder.r266("encode in.y4m -o plain.266 --preset ultrafast --low-latency --aud").succeeds();
    let plain = folder.read("plain.266");
    let mut source = Vec::new();
    let mut number = 0;
    for at in 0..plain.len() {
        if matches!(plain[at..], [0, 0, 0, 1, 0, 0x01 | 0x41, ..]) {
            for (kind, payload) in [(4, captions(number)), (4, hdr10_plus(number)), (5, user_data(number))] {
                source.extend(sei(b"\0\0\0\x01\0\xb9", kind, payload));
            }
            number += 1;
        }
        source.push(plain[at]);
    }
    folder.write("in.266", source);
    ours(&folder, "-c:v libr266 -f vvc -i in.266 -c:v libr266 -preset ultrafast -f vvc reordered.266").succeeds();
    ours(&folder, "-c:v libr266 -f vvc -i reordered.266 -c:v libr266 -preset ultrafast -bf 0 -f vvc out.266")
        .succeeds();
    let output = folder.read("out.266");
    let find = |payload: Vec<u8>| output.windows(payload.len()).position(|bytes| bytes == payload).unwrap();
    let places = (0..12)
        .flat_map(|number| [captions(number), hdr10_plus(number), user_data(number)].map(find).into_iter().min());
    assert!(number == 12 && places.is_sorted());
    assert!(
        (1..12).all(|number| find(captions(number - 1)).max(find(hdr10_plus(number - 1))) < find(user_data(number)))
    );
}
