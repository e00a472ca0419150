//! The installed C library serves C and C++ programs outside the checkout, and keeps its ABI.

use std::fs;

use r266_tests::{Folder, Run, built, ffmpeg_decode, install, source, text};

const STRICT: &str = "-Wall -Wextra -Werror -pedantic -g";

fn shell(folder: &Folder, script: &str) -> String {
    let mut command = folder.command("sh", "-ec");
    command
        .arg(script)
        .env("PKG_CONFIG_PATH", folder.path("prefix/lib/pkgconfig"))
        .env("LD_LIBRARY_PATH", folder.path("prefix/lib"));
    text(&command.succeeds().stdout)
}

/// `R266_UPDATE_HEADER=1` rewrites the header.
#[test]
fn the_header_is_current() {
    let configuration = cbindgen::Config::from_file(source("capi/cbindgen.toml")).unwrap();
    let bindings =
        cbindgen::Builder::new().with_config(configuration).with_src(source("capi/src/lib.rs")).generate().unwrap();
    let mut header = Vec::new();
    bindings.write(&mut header);
    if std::env::var_os("R266_UPDATE_HEADER").is_some() {
        fs::write(source("include/r266.h"), &header).unwrap();
    }
    assert!(fs::read(source("include/r266.h")).unwrap() == header, "include/r266.h is stale; see docs/c-api.md");
}

#[test]
fn the_installed_copy_serves_c_and_cpp() {
    let folder = Folder::default();
    install(&folder, &folder.path("prefix"));
    for file in ["capi/examples/roundtrip.c", "tests/c/misuse.c", "tests/c/abi.c", "tests/c/client.cpp"] {
        fs::copy(source(file), folder.path(file.rsplit('/').next().unwrap())).unwrap();
    }
    has_every_part(&folder);
    exports_the_header_and_nothing_else(&folder);
    programs_run_clean(&folder);
    the_record_is_what_ffmpeg_writes(&folder);
}

fn has_every_part(folder: &Folder) {
    let version = env!("CARGO_PKG_VERSION");
    assert_eq!(
        shell(folder, "pkg-config --modversion r266; prefix/bin/r266 --version"),
        format!("{version}\nr266 {version}\n")
    );
    assert!(shell(folder, "readelf -d prefix/lib/libr266.so").contains("soname: [libr266.so.0]"));
    assert!(
        shell(folder, "GST_REGISTRY=registry GST_PLUGIN_PATH=prefix/lib/gstreamer-1.0 gst-inspect-1.0 r266")
            .contains("r266enc")
    );
}

fn exports_the_header_and_nothing_else(folder: &Folder) {
    let pinned = shell(folder, r"grep -oE '^FUNCTION\(r266_[a-z_]+' abi.c | cut -d'(' -f2 | LC_ALL=C sort");
    let cargo_library = format!("-D {}/libr266.so", built().display());
    for library in ["-D prefix/lib/libr266.so", "prefix/lib/libr266.a", &cargo_library] {
        let exported =
            shell(folder, &format!("nm -g --defined-only {library} | awk 'NF == 3 {{ print $3 }}' | LC_ALL=C sort"));
        assert_eq!(exported, pinned, "{library}");
    }
    shell(folder, &format!("cc -std=gnu11 {STRICT} -c abi.c $(pkg-config --cflags r266)"));
}

fn programs_run_clean(folder: &Folder) {
    let link = "$(pkg-config --cflags --libs r266)";
    let valgrind = "valgrind -q --error-exitcode=1 --leak-check=full";
    shell(folder, &format!("cc -std=c99 {STRICT} misuse.c {link} -o misuse; {valgrind} ./misuse"));
    shell(folder, &format!("c++ -std=c++17 {STRICT} client.cpp {link} -pthread -o client; {valgrind} ./client"));
    let said =
        shell(folder, &format!("cc -std=c99 {STRICT} roundtrip.c {link} -lm -o shared; {valgrind} ./shared out.266"));
    let quality = said.strip_prefix(&format!("r266 {}: 10 pictures, ", env!("CARGO_PKG_VERSION"))).expect(&said);
    assert!(quality.trim_end_matches(" dB\n").parse::<f64>().unwrap() > 35.0, "{said}");
    assert_eq!(ffmpeg_decode(folder, "out.266").len(), 10 * 128 * 96 * 3 / 2);

    let link = "$(pkg-config --cflags --libs --static r266 | sed 's/-lr266/-l:libr266.a/')";
    let script = format!("cc -std=c99 {STRICT} roundtrip.c {link} -o static; env -u LD_LIBRARY_PATH ./static out.266");
    assert_eq!(shell(folder, &script), said);
}

fn the_record_is_what_ffmpeg_writes(folder: &Folder) {
    folder.ffmpeg("-f vvc -i stream.266 -c copy -tag:v vvc1 stream.mp4").succeeds();
    let file = folder.read("stream.mp4");
    let mut record = folder.read("record.bin");
    let start = file.windows(4).position(|name| name == b"vvcC").unwrap() + 8;
    // FFmpeg claims a constant frame rate, which parameter sets cannot tell.
    record[2] |= 4;
    assert_eq!(file[start..start + record.len()], record);
}
