//! Tiny encodes, drawn by seed from all options, formats and kinds of content. See docs/testing.md.

#[path = "sweep/options.rs"]
mod options;
#[path = "sweep/video.rs"]
mod video;

use std::env;
use std::panic::{AssertUnwindSafe, catch_unwind};

use fastrand::Rng;
use options::Options;
use r266_tests::{Clip, Folder, Run, ffmpeg_decode_with, text};

const QUICK_ROUND: u64 = 120;

/// Makes FFmpeg leave out the synthesis of grain.
const WITHOUT_GRAIN: &str = "-export_side_data film_grain";

/// What the encoder says when it cannot keep the bits within a limit, and what the checker may then find.
const EXCUSES: [&str; 2] = ["has more bits than level", "overran --vbv-maxrate"];
const EXCUSED: [&str; 4] = ["compressed too little", "bitrate is too high", "buffer underflows", "wrong delay"];

struct Case {
    clip: Clip,
    /// The `I` tag of Y4M.
    interlacing: char,
    options: Options,
    /// The threads of the first encode and of the second, and the kernels of the second.
    threads: [u32; 2],
    kernels: &'static str,
}

impl Case {
    fn draw(seed: u64) -> Self {
        let rng = &mut Rng::with_seed(seed);
        let presets = options::presets();
        let preset = rng.usize(..presets.len());
        let clip = video::draw(rng, preset as f64 / (presets.len() - 1) as f64);
        let interlacing = rng.choice("pppppptb".chars().collect::<Vec<_>>()).unwrap();
        let options = Options::draw(rng, presets[preset], clip, interlacing);
        let threads = [rng.u32(1..=2), rng.choice([3, 5, 16]).unwrap()];
        Self { clip, interlacing, options, threads, kernels: if rng.u8(..16) == 0 { "portable" } else { "" } }
    }

    /// The arguments of the last pass.
    fn arguments(&self, threads: u32) -> String {
        let statistics = if matches!(self.options.get("pass"), Some("1" | "2")) { "--stats statistics" } else { "" };
        format!("encode in.y4m {} {statistics} --threads {threads}", self.options)
    }

    fn run(&self, folder: &Folder) {
        let Self { clip, options, .. } = self;
        folder.write("in.y4m", clip.y4m_interlaced(self.interlacing));
        let [first, second] = self.threads.map(|threads| self.arguments(threads));
        if options.get("pass") == Some("2") {
            encode(folder, &format!("{first} --pass 1 -o out.266"), "");
        }
        let messages = encode(folder, &format!("{first} -o out.266 --recon recon.yuv"), "");
        let pictures = folder.read("recon.yuv");
        let shown = self.shown();
        assert_eq!(pictures.len(), shown.picture_bytes() * clip.pictures, "the reconstruction has another length");
        let compare = |name: &str, decoded: &[u8]| {
            assert_eq!(decoded.len(), pictures.len(), "{name} has another length");
            if decoded != pictures {
                let at = decoded.iter().zip(&pictures).position(|(a, b)| a != b).unwrap();
                panic!("{name} differs from the reconstruction in picture {}", at / shown.picture_bytes());
            }
        };
        let is_lossless = options.get("lossless") == Some("on");
        if is_lossless && shown.picture_bytes() == clip.picture_bytes() {
            compare("the lossless source", &clip.raw());
        }
        let picks_level = options.get("level").or(options.get("tier")).is_none();
        check(folder, !(is_lossless && picks_level) && EXCUSES.iter().any(|excuse| messages.contains(excuse)));
        compare("r266's output", &folder.r266("decode out.266 --raw -o - --threads 1").succeeds().stdout);
        if options.get("profile") != Some("extended") {
            let mut decoded = ffmpeg_decode_with(folder, "out.266", WITHOUT_GRAIN);
            if decoded != pictures && self.is_exact_without_bdof(folder) {
                println!("FFmpeg's AVX2 BDOF overflows with: {first}");
                decoded = ffmpeg_decode_with(folder, "out.266", &format!("{WITHOUT_GRAIN} -cpuflags -avx2"));
            }
            compare("FFmpeg's output", &decoded);
            if let Some(decoder) = env::var_os("R266_VTM") {
                let said = text(&folder.command(decoder, "-b out.266 -o vtm.yuv -d 0").succeeds().stdout);
                let complaint =
                    said.lines().find(|line| ["ERROR", "WARNING"].iter().any(|it| line.to_uppercase().contains(it)));
                assert_eq!(complaint, None, "VTM complains");
                compare("VTM's output", &folder.read("vtm.yuv"));
            }
        }
        encode(folder, &format!("{second} -o again.266"), self.kernels);
        let is_same = folder.read("again.266") == folder.read("out.266");
        assert!(is_same, "the bytes differ with {} threads and R266_CPU={}", self.threads[1], self.kernels);
    }

    /// FFmpeg 9.0's AVX2 kernel for BDOF adds 36 differences in 16 bits, which overflows between black and white.
    fn is_exact_without_bdof(&self, folder: &Folder) -> bool {
        let arguments = self.arguments(1);
        encode(folder, &format!("{arguments} --tools bdof=off -o plain.266 --recon plain.yuv"), "");
        ffmpeg_decode_with(folder, "plain.266", WITHOUT_GRAIN) == folder.read("plain.yuv")
    }

    /// The format of the reconstruction.
    fn shown(&self) -> Clip {
        let Clip { width, height, sampling, depth, .. } = self.clip;
        Clip {
            width: width.next_multiple_of(if matches!(sampling, 420 | 422) { 2 } else { 1 }),
            height: height.next_multiple_of(if sampling == 420 { 2 } else { 1 }),
            depth: self.options.get("depth").map_or(depth, |depth| depth.parse().unwrap()),
            ..self.clip
        }
    }
}

/// Gives the encoder's messages. It may fail only for a buffer that no quality fits, which leaves the stream whole.
fn encode(folder: &Folder, arguments: &str, kernels: &str) -> String {
    let output = folder.r266(arguments).env("R266_CPU", kernels).output().unwrap();
    let messages = text(&output.stderr);
    assert!(output.status.success() || messages.contains("the stream is whole"), "{}: {messages}", output.status);
    messages
}

fn check(folder: &Folder, may_have_too_many_bits: bool) {
    let output = folder.r266("info out.266 --check").output().unwrap();
    let said = text(&output.stdout);
    let findings: Vec<_> = said.lines().filter(|line| line.contains(" picture ") && line.contains(": ")).collect();
    let is_excused = |line: &&str| may_have_too_many_bits && EXCUSED.iter().any(|fault| line.contains(fault));
    let is_explained = output.status.success() || !findings.is_empty();
    assert!(is_explained && findings.iter().all(is_excused), "{said}{}", text(&output.stderr));
}

fn setting(variable: &str, default: u64) -> u64 {
    env::var(variable).map_or(default, |value| value.parse().unwrap_or_else(|_| panic!("{variable} is no number")))
}

#[test]
fn every_drawn_encode_is_exact_legal_and_repeatable() {
    let first = setting("R266_SWEEP_SEED", 0);
    let mut failures = Vec::new();
    for seed in first..first + setting("R266_SWEEP_CASES", QUICK_ROUND) {
        let case = Case::draw(seed);
        let folder = Folder::default();
        if catch_unwind(AssertUnwindSafe(|| case.run(&folder))).is_err() {
            println!("That was: R266_SWEEP_SEED={seed} R266_SWEEP_CASES=1 cargo test -p r266-tests --test sweep");
            println!("    {:?}", case.clip);
            println!("    cd {} && r266 {} -o out.266", folder.keep().display(), case.arguments(case.threads[0]));
            failures.push(seed);
        }
    }
    assert!(failures.is_empty(), "these seeds fail: {failures:?}");
}

/// A value that is always refused, or a text without a form that the draw knows, would leave an option untried.
#[test]
fn every_option_word_and_tool_gets_its_turn() {
    let drawn: String = (0..2000).map(|seed| format!("{} ", Case::draw(seed).options)).collect();
    let missing: Vec<_> = options::spellings().filter(|spelling| !drawn.contains(spelling)).collect();
    assert!(missing.is_empty(), "never drawn: {missing:?}");
}
