//! The Debian package and `cargo install` give working programs.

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
