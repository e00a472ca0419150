//! Writes back every header of the conformance streams, and reads that again.

use super::*;
use crate::bitstream::{NalHeader, NalType, split_annex_b, unescape};

fn rewrite_slice(slice: &Slice) {
    let PictureInfo { sps, pps, nal, .. } = &*slice.picture;
    let mut picture = (*slice.picture.header).clone();
    let mut header = slice.header.clone();
    let kind = nal.kind;
    let code = |mut coder: Coder, picture: &mut PictureHeader, header: &mut SliceHeader| {
        picture.code_start(&mut coder);
        picture.code_rest(&mut coder, sps, pps);
        header.code(&mut coder, SliceContext { kind, sps, pps, picture, holds_picture_header: false });
        coder.finish().unwrap()
    };
    let bytes = code(Coder::writer("headers"), &mut picture, &mut header);
    let mut read = Default::default();
    let (read_picture, read_header) = &mut read;
    code(Coder::reader("headers", &bytes), read_picture, read_header);
    assert_eq!(read, (picture, header));
    assert_eq!((read.1.qp, &read.1.weights), (slice.header.qp, &slice.header.weights));
    assert_eq!(
        read.1.ref_pic_lists.map(|list| list.entries),
        slice.header.ref_pic_lists.clone().map(|list| list.entries)
    );
}

fn rewrite_stream(stream: &[u8]) -> usize {
    let mut reader = StreamReader::default();
    let mut slices = 0;
    for nal in split_annex_b(stream) {
        let header = NalHeader::read(nal).unwrap();
        let payload = &nal[NalHeader::BYTES..];
        if let Unit::Slice(slice) = reader.read(header, payload).unwrap() {
            let PictureInfo { sps, pps, .. } = &*slice.picture;
            if slice.first {
                assert_eq!(Sps::read(&(**sps).clone().write().unwrap(), false).as_ref(), Ok(&**sps));
                assert_eq!(Pps::read(&(**pps).clone().write(sps).unwrap(), sps).as_ref(), Ok(&**pps));
            }
            rewrite_slice(&slice);
            slices += 1;
        }
        match header.kind {
            NalType::PREFIX_APS | NalType::SUFFIX_APS => {
                let Some(aps) = Aps::read(&unescape(payload), false).unwrap() else { continue };
                assert_eq!(Aps::read(&aps.clone().write().unwrap(), false), Ok(Some(aps)));
            }
            NalType::PREFIX_SEI | NalType::SUFFIX_SEI => {
                let read = |rbsp: &[u8]| -> Vec<_> {
                    sei_messages(rbsp)
                        .map(Result::unwrap)
                        .filter_map(|(kind, it)| Sei::read(kind, it).unwrap())
                        .collect()
                };
                for message in read(&unescape(payload)) {
                    assert_eq!(read(&message.clone().write().unwrap()), [message]);
                }
            }
            _ => {}
        }
    }
    slices
}

#[test]
#[ignore = "needs the conformance streams in R266_CONFORMANCE"]
fn conformance_headers_survive_writing() {
    let root = std::path::PathBuf::from(std::env::var_os("R266_CONFORMANCE").expect("R266_CONFORMANCE is not set"));
    let files = ["v1", "v2", "multilayer", "field"].iter().flat_map(|folder| root.join(folder).read_dir().unwrap());
    let streams = files
        .map(|file| file.unwrap().path())
        .filter(|path| path.extension().is_some_and(|it| it == "bit" || it == "266"));
    let fails = |path: &std::path::PathBuf| {
        std::panic::catch_unwind(|| assert!(rewrite_stream(&std::fs::read(path).unwrap()) > 0)).is_err()
    };
    let failed: Vec<_> = streams.filter(fails).collect();
    assert!(failed.is_empty(), "{failed:#?}");
}
