//! The command for aarch64, under qemu-user: it decodes as the standard says, and encodes as this machine does.
//!
//! `scripts/arm test` builds it, and names it in `R266_ARM_COMMAND`.

use std::fs;
use std::process::Command;

use r266_tests::{Clip, Content, Folder, Run, required, text};

/// Small conformance streams, each made to exercise the tool or the format in its name.
const FIRST_EDITION: &str = "10b400_A 10b422_B 8b420_A 8b444_A ACTPIC_A AFF_A ALF_A ALF_C AMVR_A APSALF_A APSLMCS_D \
    BCW_A BDOF_A BDPCM_A CCALF_B CCLM_A CIIP_A CodingToolsSets_B CodingToolsSets_C CodingToolsSets_D \
    CodingToolsSets_E CST_A DEBLOCKING_A DEBLOCKING_C DEBLOCKING_E DMVR_A DMVR_B DQ_A GDR_A GPM_A IBC_A ISP_A JCCR_A \
    LFNST_B LMCS_C LOSSLESS_B MERGE_A MIP_A MMVD_A MRLP_A MTS_B PALETTE_B PMERGE_A PROF_B QUANT_A RPR_A SAO_B SBT_A \
    SbTMVP_A SCALING_B SDH_A SLICES_A SMVD_A SUBPIC_C VIRTUAL_A WP_A WPP_A WRAP_D";
const RANGE_EXTENSIONS: &str = "12b420SPvvc1_A 12b444SPepp_A 12b444SPrlscp_A 12b444errc_A";

fn emulated(folder: &Folder, kernels: &str, arguments: &str) -> Command {
    let mut command = folder.command("qemu-aarch64", "");
    command.arg(required("R266_ARM_COMMAND")).args(arguments.split_whitespace()).env("R266_CPU", kernels);
    command
}

fn assert_decode(suite: &str, names: &str, kernels: &str) {
    let streams = required("R266_CONFORMANCE").join(suite);
    let list = fs::read_to_string(streams.join("md5.txt")).unwrap();
    for name in names.split_whitespace() {
        let mut entries = list.lines().filter_map(|line| line.split_once(' ')).map(|(md5, file)| (md5, file.trim()));
        let (md5, file) = entries.find(|entry| entry.1.starts_with(&format!("{name}_"))).expect(name);
        let folder = Folder::default();
        let mut command = emulated(&folder, kernels, "decode --md5 --threads 2 --check-hash=off");
        let output = command.arg(streams.join(file)).succeeds();
        assert_eq!(text(&output.stdout).trim(), md5, "{name}");
    }
}

#[test]
#[ignore = "needs R266_CONFORMANCE"]
fn every_tool_decodes_with_neon() {
    assert_decode("v1", FIRST_EDITION, "neon");
}

#[test]
#[ignore = "needs R266_CONFORMANCE"]
fn range_extensions_decode_with_neon() {
    assert_decode("v2", RANGE_EXTENSIONS, "neon");
}

#[test]
#[ignore = "needs R266_CONFORMANCE"]
fn portable_kernels_decode() {
    assert_decode("v1", "CodingToolsSets_D DMVR_B", "portable");
}

#[test]
fn encodes_equal_those_of_this_machine() {
    let camera = Clip::new(200, 136, 9);
    let desktop = Clip { content: Content::Desktop, ..camera };
    for (clip, kernels, flags) in [
        (camera, "neon", "--preset ultrafast --low-latency --bitrate 200 --vbv-maxrate 200 --vbv-bufsize 100"),
        (camera, "portable", "--preset veryfast --crf 27"),
        (Clip { depth: 10, ..camera }, "neon", "--preset medium --crf 24"),
        (Clip { content: Content::Fade, pictures: 16, ..camera }, "neon", "--preset fast --bitrate 150"),
        (Clip { sampling: 422, pictures: 5, ..camera }, "neon", "--preset slow --qp 30 --tune psnr"),
        (camera, "neon", "--preset medium --crf 27 --profile extended"),
        (Clip { sampling: 444, ..desktop }, "neon", "--preset medium --crf 27"),
        (Clip { sampling: 444, pictures: 3, ..desktop }, "neon", "--preset fast --lossless --profile extended"),
    ] {
        let folder = Folder::default();
        folder.write("in.y4m", clip.y4m());
        folder.r266(&format!("encode in.y4m -o native.266 --threads 1 {flags}")).succeeds();
        emulated(&folder, kernels, &format!("encode in.y4m -o arm.266 --threads 3 {flags}")).succeeds();
        assert!(folder.read("arm.266") == folder.read("native.266"), "the streams differ with {flags}");
    }
}
