//! The Debian package, `cargo install` and the wheel give working programs.

use std::fs;
use std::process::Command;

use r266_tests::{Clip, Folder, Run, built, ffmpeg_decode, meson_profile, psnr, required, source, text};

/// Installs the package in a throwaway copy of the Debian 13 tree, and encodes there with no variable set.
const IN_A_CLEAN_SYSTEM: &str = r#"
    source "$1"
    root=$(mktemp -d "$cache/install.XXXXXX")
    trap 'as_root rm -rf --one-file-system "$root"' EXIT
    as_root cp -al "$cache/trixie/." "$root"
    as_root cp "$2" "$root/r266.deb"
    as_root cp in.y4m "$root"
    as_root chroot "$root" dpkg --log=/dpkg.log --install /r266.deb >&2
    as_root chroot "$root" env -i /usr/bin/gst-launch-1.0 -q filesrc location=in.y4m ! y4mdec \
        ! r266enc speed-preset=ultrafast ! r266parse ! filesink location=out.266 >&2
    as_root cat "$root/out.266" >out.266
    libraries=$(as_root chroot "$root" ldconfig -p)
    [[ $libraries == *'libr266.so.0 '* ]] || fail "the dynamic linker does not know libr266.so.0"
    as_root chroot "$root" env -i /usr/bin/r266 decode out.266 --raw -o -
"#;

#[test]
fn the_debian_package_installs_and_gstreamer_finds_it() {
    let folder = Folder::default();
    let clip = Clip::new(64, 64, 5);
    assert!(required("R266_CACHE").join("trixie").exists(), "run 'scripts/trixie setup' first");
    folder.write("in.y4m", clip.y4m());
    let package = text(&Command::new(source("scripts/deb")).arg(meson_profile()).succeeds().stdout);
    let mut install = folder.command("bash", "-c");
    install.args([IN_A_CLEAN_SYSTEM, "install"]).arg(source("scripts/common.sh")).arg(package.trim());
    let pictures = install.succeeds().stdout;
    assert!(pictures == ffmpeg_decode(&folder, "out.266") && psnr(&pictures, &clip.raw(), 8) > 25.0);
}

/// It installs the last commit. Optimising the codec a second time would take minutes and show nothing more.
#[test]
fn cargo_installs_the_command_from_git() {
    let folder = Folder::default();
    let clip = Clip::new(32, 32, 2);
    folder.write("in.y4m", clip.y4m());
    let mut install = Command::new(env!("CARGO"));
    install.args(["install", "--debug", "--locked", "--git", &format!("file://{}", source("").display())]);
    install.arg("--target-dir").arg(built().with_file_name("install")).arg("--root").arg(folder.path("")).succeeds();
    folder.command("bin/r266", "encode in.y4m -o out.266 --preset ultrafast --recon recon.yuv").succeeds();
    assert!(ffmpeg_decode(&folder, "out.266") == folder.read("recon.yuv"));
}

/// The wheel is built unoptimised, beside the tests themselves, so that the codec is not compiled again.
#[test]
fn the_wheel_is_all_that_a_worker_needs() {
    let folder = Folder::default();
    let clip = Clip::new(32, 32, 3);
    folder.write("in.y4m", clip.y4m());
    folder.command("python3", "-m venv worker").succeeds();
    let mut build = folder.command("worker/bin/pip", "wheel --no-deps --wheel-dir wheels");
    build.arg(source("")).env("MATURIN_PEP517_ARGS", "--profile dev").succeeds();
    let wheel = fs::read_dir(folder.path("wheels")).unwrap().next().unwrap().unwrap().path();
    folder.command("worker/bin/pip", "install --no-compile").arg(wheel).succeeds();
    folder.command("env", "PATH= worker/bin/r266-farm in.y4m -o site/out.m3u8 --preset realtime").succeeds();
    let pictures = folder.ffmpeg("-threads 1 -i site/out.m3u8 -f rawvideo -").succeeds().stdout;
    assert!(psnr(&pictures, &clip.raw(), 8) > 25.0);
    folder.command("worker/bin/r266", "--version").succeeds();
}

#[test]
fn the_wheel_and_the_farm_alone_are_one_package() {
    let [wheel, farm] = ["pyproject.toml", "farm/pyproject.toml"].map(|name| {
        let file = fs::read_to_string(source(name)).unwrap();
        file.split("\n\n").find(|table| table.starts_with("[project]")).unwrap().to_owned()
    });
    assert_eq!(wheel, farm);
}
