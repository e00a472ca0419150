//! Streams from other encoders, each against the MD5 of its pictures and against its own hash SEI.
//!
//! `R266_CONFORMANCE` names the folder that holds `v1/`, `v2/`, `field/` and `multilayer/`, each with an `md5.txt`.

use std::fs;
use std::path::PathBuf;
use std::sync::Mutex;
use std::thread;

use r266_tests::{Folder, built, required, text};

/// Small streams that between them use most tools.
const DAMAGED: [&str; 8] =
    ["CodingToolsSets_C", "CodingToolsSets_D", "DMVR_B", "IBC_A", "WP_B", "SUBPIC_C", "ALF_C", "GDR_A"];

struct Stream {
    path: PathBuf,
    md5: String,
}

impl Stream {
    fn name(&self) -> String {
        self.path.file_name().unwrap().display().to_string()
    }

    /// The MD5 that the command prints, or its message if it fails.
    fn decode(&self, kernels: &str, flags: &str) -> Result<String, String> {
        self.run(kernels, &format!("decode --md5 {flags}"))
    }

    fn run(&self, kernels: &str, arguments: &str) -> Result<String, String> {
        let folder = Folder::default();
        let mut command = folder.r266(arguments);
        let output = command.arg(&self.path).env("R266_CPU", kernels).output().unwrap();
        if output.status.success() { Ok(text(&output.stdout).trim().into()) } else { Err(text(&output.stderr)) }
    }

    fn matches(&self, kernels: &str, flags: &str) -> Result<(), String> {
        let md5 = self.decode(kernels, flags)?;
        if md5 == self.md5 { Ok(()) } else { Err(format!("the MD5 is {md5}, not {}", self.md5)) }
    }
}

fn streams(suite: &str) -> Vec<Stream> {
    let folder = required("R266_CONFORMANCE").join(suite);
    let list = fs::read_to_string(folder.join("md5.txt")).unwrap_or_else(|error| panic!("{suite}/md5.txt: {error}"));
    let lines = list.lines().filter_map(|line| line.split_once(' '));
    lines.map(|(md5, name)| Stream { path: folder.join(name.trim()), md5: md5.into() }).collect()
}

/// Checks streams on every core, and names all that fail.
fn assert_all(streams: Vec<Stream>, check: impl Fn(&Stream) -> Result<(), String> + Sync) {
    assert!(!streams.is_empty(), "there are no streams");
    let queue = Mutex::new(streams.iter());
    let failures = Mutex::new(Vec::new());
    let next = || queue.lock().unwrap().next();
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(|| {
                while let Some(stream) = next() {
                    if let Err(message) = check(stream) {
                        failures.lock().unwrap().push(format!("{}: {}", stream.name(), message.trim()));
                    }
                }
            });
        }
    });
    let failures = failures.into_inner().unwrap();
    assert!(failures.is_empty(), "{} of {} fail:\n{}", failures.len(), streams.len(), failures.join("\n"));
    println!("{} streams behave as expected", streams.len());
}

/// The sum covers every sample, so the hash SEI would only double the time.
fn is_exact(stream: &Stream) -> Result<(), String> {
    stream.matches("avx512", "--threads 2 --check-hash=off")
}

#[test]
#[ignore = "needs R266_CONFORMANCE"]
fn first_edition() {
    assert_all(streams("v1"), is_exact);
}

#[test]
#[ignore = "needs R266_CONFORMANCE"]
fn streams_from_the_field() {
    assert_all(streams("field"), is_exact);
}

#[test]
#[ignore = "needs R266_CONFORMANCE"]
fn range_extensions() {
    assert_all(streams("v2"), |stream| match stream.decode("avx512", "") {
        Err(message) if stream.name().starts_with("16b") && message.contains("a bit depth of 16") => Ok(()),
        Ok(md5) if md5 == stream.md5 => Ok(()),
        Ok(md5) => Err(format!("the MD5 is {md5}, not {}", stream.md5)),
        Err(message) => Err(message),
    });
}

/// With `--layers base` and `--layers output`: the MD5, and the pictures that have a hash SEI. The sums are r266's own,
/// and those hashes vouch for them.
const LAYERS: [(&str, [(&str, u32); 2]); 11] = [
    ("GDR_D", [("72800687190db582b46b1d0e7ce04285", 29), ("72800687190db582b46b1d0e7ce04285", 29)]),
    ("ILRPL_A", [("611bcde09f1f3af465c28525aa48101c", 5), ("029ab8e198e4bc25117418b3f0f99489", 10)]),
    ("OLS_A", [("00ea3a1ced72f55910b5c6f6ac0a175f", 5), ("252f1b87e4f51e7545d5edb040bb5c80", 10)]),
    ("OLS_B", [("00ea3a1ced72f55910b5c6f6ac0a175f", 5), ("11c9b9e6546f5f4b9bee6ee41dda8fa9", 10)]),
    ("OLS_C", [("00ea3a1ced72f55910b5c6f6ac0a175f", 5), ("b8bc83120beb96cf7b57ce3dc53e9cf0", 15)]),
    ("OPI_B", [("3aeac79dafcea1d6af0a0a35de89f999", 17), ("3c04cace01aaecaa7c00894b444c59e5", 34)]),
    ("SPATSCAL444_A", [("81de711f236cf06b00c9a0bd736d429c", 8), ("1012116cbb06e17dba0b46c5fd784256", 24)]),
    ("SPATSCAL_A", [("761a43318ba36d2d17b350b32aa7b5dc", 8), ("33b01f4cf737e65921c68455bfed9512", 24)]),
    ("VPS_A", [("1d082acbbe027ada2d2e6a564c0d59fa", 9), ("56e18da385988d2887158fce4e2bca45", 18)]),
    ("VPS_B", [("8c4c856e6927a36df775068140b91a15", 10), ("56eb9974f068c985484f4f554c8ee68f", 30)]),
    ("VPS_C", [("537e9fb7538978ecdd7906ceba60ca5d", 64), ("7ab2bb2ffe05988acc9a5e8280390234", 128)]),
];

/// The listed sums are those of the highest layer.
#[test]
#[ignore = "needs R266_CONFORMANCE"]
fn several_layers() {
    assert_all(streams("multilayer"), |stream| {
        stream.matches("avx512", "")?;
        let (_, expected) = LAYERS.iter().find(|row| stream.name().starts_with(row.0)).ok_or("it is not listed")?;
        for (layers, (md5, hashes)) in ["base", "output"].into_iter().zip(expected) {
            let folder = Folder::default();
            let output = folder.r266(&format!("decode --md5 --layers {layers}")).arg(&stream.path).output().unwrap();
            let report = text(&output.stdout) + &text(&output.stderr);
            if !(output.status.success() && report.starts_with(md5) && report.contains(&format!(" {hashes} checked"))) {
                return Err(format!("{layers}: {report}"));
            }
        }
        Ok(())
    });
}

#[test]
#[ignore = "needs R266_CONFORMANCE"]
fn other_kernels_and_thread_counts() {
    let small = |stream: &Stream| stream.path.metadata().unwrap().len() < 100_000;
    let some = streams("v1").into_iter().filter(small).step_by(6).collect();
    assert_all(some, |stream| {
        stream.matches("portable", "--threads 7")?;
        stream.matches("sse4", "--threads 3")?;
        stream.matches("avx2", "--threads 1")
    });
}

/// Valgrind knows AVX2 but not AVX-512, and hides the latter from the program.
#[test]
#[ignore = "needs R266_CONFORMANCE"]
fn damage_steers_no_access_outside_a_buffer() {
    let is_chosen = |stream: &Stream| DAMAGED.iter().any(|name| stream.name().starts_with(name));
    assert_all(streams("v1").into_iter().filter(is_chosen).collect(), |stream| {
        let folder = Folder::default();
        let mut random = fastrand::Rng::with_seed(1);
        let mut data = fs::read(&stream.path).unwrap();
        // The parameter sets stay whole, so that slices are decoded.
        for _ in 0..data.len() / 400 {
            let at = random.usize(600..data.len());
            data[at] ^= 1 << random.u8(..8);
        }
        folder.write("in.266", data);
        let mut command = folder.command("valgrind", "--quiet --error-exitcode=99");
        command.arg(built().join("r266")).args("decode in.266 --threads 1 --frames 9".split(' '));
        let output = command.env("R266_CPU", "avx2").output().unwrap();
        let messages = text(&output.stderr);
        let reported =
            output.status.code() == Some(1) && messages.contains("pictures,") && !messages.contains("panicked");
        if reported { Ok(()) } else { Err(messages) }
    });
}

#[test]
#[ignore = "needs R266_CONFORMANCE"]
fn every_stream_keeps_to_its_level_and_hrd() {
    let all = ["v1", "v2", "multilayer", "field"].into_iter().flat_map(streams);
    let verdicts = all
        .map(|stream| stream.run("avx2", "info --check").unwrap_or_else(|cause| panic!("{}: {cause}", stream.name())));
    assert!(verdicts.filter(|verdict| verdict.contains("and its HRD")).count() >= 8);
}
