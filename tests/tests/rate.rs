//! Bitrates and buffer limits, measured on the packets that FFmpeg finds.

use r266_tests::{Clip, Content, Folder, Run, check, ffmpeg_decode, ffmpeg_packets, psnr};

const WIDTH: usize = 96;
const HEIGHT: usize = 64;

fn clip(content: Content, pictures: usize) -> Clip {
    Clip { content, ..Clip::new(WIDTH, HEIGHT, pictures) }
}

/// Encodes `in.yuv` at 25 pictures a second, and gives the bits of each packet.
fn encode(folder: &Folder, flags: &str) -> Vec<f64> {
    println!("{flags}");
    let input = format!("in.yuv --size {WIDTH}x{HEIGHT} --fps 25");
    folder.r266(&format!("encode {input} -o out.266 --recon recon.yuv --preset ultrafast {flags}")).succeeds();
    assert!(ffmpeg_decode(folder, "out.266") == folder.read("recon.yuv"));
    check(folder, "out.266", "");
    // FFmpeg's packets lack the zero that may lead a start code.
    let mut bits: Vec<_> = ffmpeg_packets(folder, "out.266", 'v').iter().map(|it| 8.0 * it.bytes as f64).collect();
    bits[0] += 8.0 * folder.read("out.266").len() as f64 - bits.iter().sum::<f64>();
    bits
}

fn kilobits_a_second(bits: &[f64]) -> f64 {
    bits.iter().sum::<f64>() * 0.025 / bits.len() as f64
}

#[test]
fn one_pass_lands_within_five_percent_and_two_passes_within_two() {
    let folder = Folder::default();
    for (content, bitrate) in [(Content::Cuts(70), 60.0), (Content::Screen, 40.0)] {
        folder.write("in.yuv", clip(content, 250).raw());
        encode(&folder, &format!("--bitrate {bitrate} --pass 1 --stats log"));
        let limit = format!("--vbv-maxrate {bitrate} --vbv-bufsize {bitrate}");
        for (flags, tolerance) in [("", 0.05), ("--low-latency", 0.05), (&limit, 0.05), ("--pass 2 --stats log", 0.02)]
        {
            let reached = kilobits_a_second(&encode(&folder, &format!("--bitrate {bitrate} {flags}")));
            assert!((reached / bitrate - 1.0).abs() < tolerance, "{reached} kbit/s for {content:?}");
        }
    }
}

#[test]
fn screen_content_with_bursts_pauses_and_a_photograph_lands_within_five_percent() {
    let folder = Folder::default();
    let text = clip(Content::Screen, 50);
    let desktop = clip(Content::Desktop, 50);
    let scene = |clip: Clip| [clip.raw(), clip.picture(49).repeat(25)].concat();
    folder.write("in.yuv", [scene(text), scene(desktop), scene(text), scene(desktop)].concat());
    for bitrate in [50.0, 72.0] {
        let reached = kilobits_a_second(&encode(&folder, &format!("--tools screen=on --bitrate {bitrate}")));
        assert!((reached / bitrate - 1.0).abs() < 0.05, "{reached} kbit/s for {bitrate}");
    }
}

/// The least that a buffer holds after a picture has left. It starts nine tenths full.
fn lowest_fill(bits: &[f64], kilobits_a_second: f64, kilobits: f64) -> f64 {
    let mut fill = 900.0 * kilobits;
    let after_each = bits.iter().map(|bits| {
        let left = fill - bits;
        fill = (left + 40.0 * kilobits_a_second).min(1000.0 * kilobits);
        left
    });
    after_each.fold(f64::INFINITY, f64::min)
}

/// Cuts, noise after stillness, a fade out and in, and text.
fn hard_video() -> Vec<u8> {
    let camera = clip(Content::Camera, 30);
    let fade = (0..30).flat_map(|index| {
        let dimmed = move |(at, sample): (usize, u8)| {
            let black = if at < WIDTH * HEIGHT { 16 } else { 128 };
            (black + (i32::from(sample) - black) * (index as i32 - 15).abs() / 15) as u8
        };
        camera.picture(index).into_iter().enumerate().map(dimmed)
    });
    let still = camera.picture(0).repeat(30);
    let cuts = clip(Content::Cuts(7), 28);
    let noise = clip(Content::Noise, 15);
    let text = clip(Content::Screen, 20);
    [cuts.raw(), still, noise.raw(), fade.collect(), text.raw(), noise.raw()].concat()
}

#[test]
fn the_buffer_never_underflows_whatever_the_threads() {
    let folder = Folder::default();
    folder.write("in.yuv", hard_video());
    assert!(lowest_fill(&encode(&folder, "--crf 24"), 80.0, 80.0) < 0.0);
    encode(&folder, "--bitrate 70 --pass 1 --stats log");
    for (flags, size) in [
        ("--crf 24", 80.0),
        ("--crf 10 --keyint 20", 12.0),
        ("--bitrate 80", 40.0),
        ("--bitrate 70 --pass 2 --stats log", 40.0),
        ("--crf 24 --low-latency", 8.0),
        ("--bitrate 80 --low-latency --intra-refresh --keyint 25", 8.0),
        ("--bitrate 80 --low-latency --tools screen=on", 20.0),
    ] {
        let flags = format!("{flags} --vbv-maxrate 80 --vbv-bufsize {size}");
        let bits = encode(&folder, &format!("{flags} --threads 3"));
        assert!(lowest_fill(&bits, 80.0, size) >= 0.0 && kilobits_a_second(&bits) > 30.0, "{bits:?}");
        if size == 40.0 {
            assert_eq!(bits, encode(&folder, &format!("{flags} --threads 1")));
        }
    }
}

#[test]
fn a_still_screen_gets_sharp_though_no_keyframe_fits_the_buffer() {
    let folder = Folder::default();
    let picture = Clip { content: Content::Desktop, ..Clip::new(256, 512, 1) }.picture(0);
    folder.write("in.yuv", picture.repeat(80));
    let encode = |flags: &str| {
        let input = "in.yuv --size 256x512 --fps 25 --preset ultrafast --low-latency --crf 24";
        folder.r266(&format!("encode {input} -o out.266 --recon recon.yuv {flags}")).succeeds();
        let pictures = folder.read("recon.yuv");
        (folder.read("out.266").len(), psnr(&picture, &pictures[pictures.len() - picture.len()..], 8))
    };
    let (keyframe, sharp) = encode("--frames 1");
    let (_, last) = encode(&format!("--vbv-maxrate 2000 --vbv-bufsize {}", keyframe * 8 / 1000 / 3));
    assert!(last > sharp - 6.0, "{last} dB against {sharp}");
}

#[test]
fn a_limit_that_cannot_be_met_is_an_error_and_the_stream_is_whole() {
    let folder = Folder::default();
    let clip = clip(Content::Noise, 30);
    folder.write("in.y4m", clip.y4m());
    folder
        .r266("encode in.y4m -o out.266 --preset ultrafast --vbv-maxrate 1 --vbv-bufsize 1")
        .fails_with("vbv-maxrate");
    assert_eq!(ffmpeg_decode(&folder, "out.266").len(), clip.raw().len());
}

#[test]
fn short_clips_land_too() {
    let folder = Folder::default();
    for (content, pictures, tolerance) in
        [(Content::Camera, 25, 0.15), (Content::Fade, 25, 0.15), (Content::Cuts(40), 75, 0.05)]
    {
        folder.write("in.yuv", clip(content, pictures).raw());
        for bitrate in [40.0, 200.0] {
            for (flags, tolerance) in [("", tolerance), ("--pass 1 --stats log", 1.0), ("--pass 2 --stats log", 0.03)] {
                let reached = kilobits_a_second(&encode(&folder, &format!("--bitrate {bitrate} {flags}")));
                assert!((reached / bitrate - 1.0).abs() < tolerance, "{reached} kbit/s for {content:?}");
            }
        }
    }
}

#[test]
fn no_slide_is_ruined_in_one_pass() {
    let folder = Folder::default();
    let photographs = clip(Content::Cuts(1), 6);
    for lengths in [[75; 6], [50, 150, 40, 100, 60, 50]] {
        let slides: Vec<_> = (0..6).flat_map(|index| vec![photographs.picture(index); lengths[index]]).collect();
        folder.write("in.yuv", slides.concat());
        let worst_psnr = || {
            let shown = folder.read("recon.yuv");
            let pictures = slides.iter().zip(shown.chunks(slides[0].len()));
            pictures.map(|(slide, shown)| psnr(slide, shown, 8)).fold(f64::INFINITY, f64::min)
        };
        let bitrate = kilobits_a_second(&encode(&folder, "--crf 30")).round();
        let even = worst_psnr();
        for flags in ["", "--lookahead 43"] {
            let reached = kilobits_a_second(&encode(&folder, &format!("--bitrate {bitrate} {flags}")));
            assert!((reached / bitrate - 1.0).abs() < 0.15, "{reached} kbit/s for {bitrate}");
            assert!(worst_psnr() > even - 8.0, "{} dB against {even} for {lengths:?}", worst_psnr());
        }
    }
}

#[test]
fn a_live_stream_does_not_burst_after_a_black_opening() {
    let folder = Folder::default();
    folder.write("in.yuv", [clip(Content::Black, 50).raw(), clip(Content::Camera, 75).raw()].concat());
    let reached = kilobits_a_second(&encode(&folder, "--bitrate 60 --low-latency")[50..]);
    assert!((reached / 60.0 - 1.0).abs() < 0.15, "{reached} kbit/s");
}
