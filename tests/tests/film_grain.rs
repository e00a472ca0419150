//! `--film-grain auto`, with FFmpeg as the judge of the SEI and of the synthesis.

use r266_tests::{Clip, Content, Folder, Run, Shot, check, ffmpeg_decode, psnr};

const GRAINY: Clip = Clip { content: Content::Grain(9), ..Clip::new(200, 136, 12) };

fn encode(y4m: &[u8], flags: &str) -> Folder {
    let folder = Folder::default();
    folder.write("in.y4m", y4m);
    folder.r266(&format!("encode in.y4m -o out.266 --recon recon.yuv --preset veryfast {flags}")).succeeds();
    check(&folder, "out.266", "");
    folder
}

fn decode(folder: &Folder, flags: &str) -> Vec<u8> {
    folder.r266(&format!("decode out.266 --raw -o - {flags}")).succeeds().stdout
}

/// Of the luma of each picture, at 8 bits.
fn deviations(clip: Clip, raw: &[u8]) -> Vec<f64> {
    let sample = |bytes: &[u8]| f64::from(bytes[0]) + bytes.get(1).map_or(0.0, |&high| 256.0 * f64::from(high));
    let deviation = |picture: &[u8]| {
        let luma: Vec<_> =
            picture.chunks(clip.depth.div_ceil(8) as usize).take(clip.width * clip.height).map(sample).collect();
        let mean = luma.iter().sum::<f64>() / luma.len() as f64;
        let variance = luma.iter().map(|it| (it - mean).powi(2)).sum::<f64>() / luma.len() as f64;
        variance.sqrt() / f64::from(1 << (clip.depth - 8))
    };
    raw.chunks(clip.picture(0).len()).map(deviation).collect()
}

#[test]
fn grain_comes_back_as_strong_for_half_the_bits() {
    for (clip, structure) in [(GRAINY, ""), (Clip { depth: 10, sampling: 422, ..GRAINY }, ""), (GRAINY, "--bframes 0")]
    {
        let [kept, modelled] = ["--crf 14", "--crf 24 --film-grain auto"]
            .map(|flags| encode(&clip.y4m(), &format!("{flags} {structure}")));
        assert!(2 * modelled.read("out.266").len() < kept.read("out.266").len());
        let source = deviations(clip, &clip.raw())[0];
        assert!(deviations(clip, &decode(&modelled, "")).iter().all(|&bare| bare < 0.5 * source));
        let shown = deviations(clip, &decode(&modelled, "--film-grain"));
        assert!(shown.iter().all(|shown| (0.8..1.2).contains(&(shown / source))), "{shown:?} for {source}");
    }
}

#[test]
fn ffmpeg_adds_the_same_grain_until_it_is_cancelled() {
    let folder = Folder::default();
    let sources =
        ["noise=alls=14:allf=t", "null"].map(|filter| format!("testsrc2=s=208x144:r=25:d=0.48,gblur=4,{filter}"));
    let inputs = format!("-f lavfi -i {} -f lavfi -i {},negate", sources[0], sources[1]);
    let y4m = folder.ffmpeg(&format!("{inputs} -lavfi concat -pix_fmt yuv420p -f yuv4mpegpipe -")).succeeds().stdout;
    let folder = encode(&y4m, "--crf 30 --film-grain auto --min-keyint 100");
    let (shown, bare) = (decode(&folder, "--film-grain"), folder.read("recon.yuv"));
    assert!(ffmpeg_decode(&folder, "out.266") == shown);
    let size = bare.len() / 24;
    let has_grain = shown.chunks(size).zip(bare.chunks(size)).map(|(shown, bare)| shown != bare);
    assert!(has_grain.eq((0..24).map(|index| index < 12)));
    assert!(shown[size * 2 / 3..size] != bare[size * 2 / 3..size], "chroma has grain too");
}

/// Of the luma samples that lie `distance` apart in raster order.
fn correlation(luma: &[u8], distance: usize) -> f64 {
    let mean = luma.iter().map(|&it| f64::from(it)).sum::<f64>() / luma.len() as f64;
    let products = |distance: usize| -> f64 {
        luma.iter().zip(&luma[distance..]).map(|(&a, &b)| (f64::from(a) - mean) * (f64::from(b) - mean)).sum()
    };
    products(distance) / products(0)
}

#[test]
fn grain_comes_back_as_fine_in_each_direction() {
    const WIDTH: usize = 240;
    const HEIGHT: usize = 192;
    for size in ["240x192", "160x128", "120x96", "120x192"] {
        let graph = format!("color=gray:s={size}:r=25:d=0.2,format=yuv420p,noise=c0s=12:c0f=t,scale={WIDTH}:{HEIGHT}");
        let y4m = Folder::default().ffmpeg(&format!("-f lavfi -i {graph} -f yuv4mpegpipe -")).succeeds().stdout;
        let folder = encode(&y4m, "--film-grain auto");
        let source = folder.ffmpeg("-i in.y4m -f rawvideo -").succeeds().stdout;
        let shown = decode(&folder, "--film-grain");
        for distance in [1, WIDTH] {
            let [source, shown] = [&source, &shown].map(|raw| correlation(&raw[..WIDTH * HEIGHT], distance));
            assert!((source - shown).abs() < 0.2, "{size}, {distance} apart: {shown:.2} for {source:.2}");
        }
    }
}

#[test]
fn grain_is_even_where_pictures_repeat() {
    for (repeats, skipped) in [(2, 0), (2, 1), (3, 0), (3, 1), (3, 2)] {
        let y4m = Clip { pictures: 0, ..GRAINY }.y4m();
        let frame = |index: usize| [b"FRAME\n".to_vec(), GRAINY.picture((index + skipped) / repeats)].concat();
        let folder = encode(&[y4m, (0..18).flat_map(frame).collect()].concat(), "--crf 27 --film-grain auto");
        let source = deviations(GRAINY, &GRAINY.picture(0))[0];
        let shown = deviations(GRAINY, &decode(&folder, "--film-grain"));
        assert!(shown.iter().all(|shown| (0.7..1.3).contains(&(shown / source))), "{repeats}, {skipped}: {shown:?}");
    }
}

#[test]
fn sums_and_hashes_are_of_the_pictures_without_grain() {
    let folder = encode(&GRAINY.y4m(), "--crf 30 --film-grain auto --hash");
    assert!(decode(&folder, "--check-hash") == folder.read("recon.yuv"));
    let theirs =
        folder.ffmpeg("-export_side_data film_grain -f vvc -i out.266 -fps_mode passthrough -f md5 -").succeeds();
    assert!(theirs.stdout.ends_with(&folder.r266("decode out.266 --md5").succeeds().stdout));
    for flag in ["--md5", "--check-hash"] {
        folder.r266(&format!("decode out.266 --film-grain {flag}")).fails_with("without --film-grain");
    }
}

/// `encode` runs the checker, which knows the range of the cut-offs.
#[test]
fn coarse_chroma_grain_comes_back_in_each_format() {
    const COARSE: [Shot; 1] = [Shot { noise: 14, noise_scale: 2, ..Shot::new(Content::Grain(9), 12) }];
    for sampling in [420, 422, 444] {
        let clip = Clip { sampling, content: Content::Shots(&COARSE), ..GRAINY };
        let folder = encode(&clip.y4m(), "--crf 36 --film-grain auto");
        let chroma = |raw: &[u8]| -> Vec<u8> {
            raw.chunks(clip.picture_bytes()).flat_map(|picture| &picture[clip.width * clip.height..]).copied().collect()
        };
        let bare = chroma(&folder.read("recon.yuv"));
        let [lost, added] = [clip.raw(), decode(&folder, "--film-grain")].map(|raw| psnr(&chroma(&raw), &bare, 8));
        assert!((lost - added).abs() < 3.0, "{sampling}: {lost:.1} dB were lost and {added:.1} added");
    }
}

#[test]
fn clean_video_is_left_alone() {
    for content in [Content::Cartoon, Content::Desktop, Content::Gradient] {
        let y4m = Clip { content, ..GRAINY }.y4m();
        assert!(encode(&y4m, "--film-grain auto").read("out.266") == encode(&y4m, "").read("out.266"), "{content:?}");
    }
}
