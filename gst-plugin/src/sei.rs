//! The metas of raw video that travel in SEI messages.

use gst_video::video_meta::VideoSeiUserDataUnregisteredMeta;
use gst_video::{VideoCaptionMeta, VideoCaptionType};
use r266::SeiMessage;

/// The T.35 codes of ATSC, its identifier, and the type of `cc_data` (A/53 part 4).
const CAPTIONS: &[u8] = b"\xb5\x00\x31GA94\x03";
const PROCESS_CAPTIONS: u8 = 0x40;
const MOST_TRIPLETS: usize = 31;

/// x264 and x265 list their settings under these UUIDs, which would be untrue of our stream.
const ENCODER_BANNERS: [u128; 2] = [0xdc45e9bd_e6d9_48b7_962c_d820d923eeef, 0x2ca2de09_b517_47db_bb55_a4fe7fc2fc4e];

/// GStreamer has no meta for other T.35 messages, such as HDR10+. This one has a payload as the buffer `payload`.
const T35_META: &str = "R266T35Meta";

pub fn register() {
    if !gst::meta::CustomMeta::is_registered(T35_META) {
        gst::meta::CustomMeta::register(T35_META, &[]);
    }
}

fn t35_payloads(buffer: &gst::BufferRef) -> impl Iterator<Item = gst::Buffer> {
    let metas = buffer
        .iter_meta::<gst::Meta>()
        .filter_map(|meta| meta.try_as_custom_meta().map(|it| it.structure().to_owned()));
    metas.filter(|fields| fields.name() == T35_META).filter_map(|fields| fields.get("payload").ok())
}

/// The messages for a buffer's metas.
pub fn messages(buffer: &gst::BufferRef) -> impl Iterator<Item = r266::Result<SeiMessage>> {
    let mut payloads = Vec::new();
    for meta in buffer.iter_meta::<VideoCaptionMeta>().filter(|meta| meta.caption_type() == VideoCaptionType::Cea708Raw)
    {
        for triplets in meta.data().as_chunks::<3>().0.chunks(MOST_TRIPLETS) {
            let count = [PROCESS_CAPTIONS | triplets.len() as u8, 0xff];
            payloads.push((SeiMessage::T35, [CAPTIONS, &count, triplets.as_flattened(), &[0xff]].concat()));
        }
    }
    payloads.extend(t35_payloads(buffer).filter_map(|it| Some((SeiMessage::T35, it.map_readable().ok()?.to_vec()))));
    for meta in buffer.iter_meta::<VideoSeiUserDataUnregisteredMeta>() {
        if !ENCODER_BANNERS.contains(&u128::from_be_bytes(meta.uuid())) {
            payloads.push((SeiMessage::UNREGISTERED, [&meta.uuid(), meta.data()].concat()));
        }
    }
    payloads.into_iter().map(|(kind, payload)| SeiMessage::new(kind, &payload))
}

/// Adds the metas for `messages`, but for those that `input` has too: the base class copies its metas.
pub fn add_metas(buffer: &mut gst::BufferRef, sei: &[SeiMessage], input: &[SeiMessage]) {
    let has_captions = input.iter().any(|message| captions(message).is_some());
    for message in sei.iter().filter(|message| !input.contains(message)) {
        match (message.payload_type(), captions(message), message.payload().split_first_chunk()) {
            (_, Some(triplets), _) if has_captions || triplets.is_empty() => {}
            (_, Some(triplets), _) => drop(VideoCaptionMeta::add(buffer, VideoCaptionType::Cea708Raw, triplets)),
            (SeiMessage::T35, ..) => {
                if let Ok(mut meta) = gst::meta::CustomMeta::add(buffer, T35_META) {
                    meta.mut_structure().set("payload", gst::Buffer::from_slice(message.payload().to_vec()));
                }
            }
            (SeiMessage::UNREGISTERED, _, Some((uuid, data))) if !data.is_empty() => {
                VideoSeiUserDataUnregisteredMeta::add(buffer, uuid, data);
            }
            _ => {}
        }
    }
}

/// The `cc_data` triplets, if the message has captions.
fn captions(message: &SeiMessage) -> Option<&[u8]> {
    let [count, _, rest @ ..] = message.payload().strip_prefix(CAPTIONS)? else { return None };
    let triplets = rest.get(..3 * (usize::from(*count) & MOST_TRIPLETS));
    triplets.filter(|_| message.payload_type() == SeiMessage::T35 && count & PROCESS_CAPTIONS != 0)
}
