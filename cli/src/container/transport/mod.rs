//! Reads the first H.266 stream of an MPEG transport stream.

mod continuity;
mod packets;

use anyhow::{Result, ensure};
use mpeg2ts_reader::demultiplex::{
    self, Demultiplex, FilterRequest, NullPacketFilter, PatPacketFilter, PmtPacketFilter,
};
use mpeg2ts_reader::packet::Pid;
use mpeg2ts_reader::pes::{ElementaryStreamConsumer, PesContents, PesHeader, PesPacketFilter};
use mpeg2ts_reader::psi::pat::PAT_PID;
use mpeg2ts_reader::{StreamType, packet_filter_switch};
pub use packets::find_packets;
use r266::NalUnit;

use super::{Kind, Piece, Take, no_track};
use crate::files::Input;
use crate::report::Faults;
use continuity::Continuity;
use packets::Packets;

const H266: StreamType = StreamType(0x33);
/// What FFmpeg calls H.266 in `.m2ts`, since Blu-ray has no type for it.
const PRIVATE_DATA: StreamType = StreamType(0x06);

pub fn read(input: Input, faults: &Faults, take: &mut Take<'_>) -> Result<()> {
    let mut context = Context::default();
    let mut demultiplexer = Demultiplex::new(&mut context);
    let mut packets = Packets::default();
    let mut continuity = Continuity::default();
    let mut wants_more = true;
    input.for_each_piece(|piece| {
        packets.push(piece);
        while let Some((place, packet)) = packets.next(faults) {
            let is_video = context.pid == Some(packet.pid());
            if is_video && continuity.is_repeat(&packet) {
                continue;
            }
            demultiplexer.push(&mut context, packet.buffer());
            if context.pid == Some(packet.pid()) {
                continuity.check(&packet, place, faults);
            }
        }
        wants_more = take(Piece::of(&std::mem::take(&mut context.video)))?;
        Ok(wants_more)
    })?;
    ensure!(context.pid.is_some(), no_track(context.other_codec.map(String::from)));
    ensure!(!wants_more || packets.is_between_packets(), "it is cut off");
    Ok(())
}

packet_filter_switch! {
    Filter<Context> {
        Video: PesPacketFilter<Context, Collector>,
        Programs: PatPacketFilter<Context>,
        Streams: PmtPacketFilter<Context>,
        Ignored: NullPacketFilter<Context>,
    }
}

#[derive(Default)]
pub struct Context {
    changes: demultiplex::FilterChangeset<Filter>,
    pid: Option<Pid>,
    other_codec: Option<&'static str>,
    /// The payloads that are yet to be given out.
    video: Vec<u8>,
}

impl demultiplex::DemuxContext for Context {
    type F = Filter;

    fn filter_changeset(&mut self) -> &mut demultiplex::FilterChangeset<Filter> {
        &mut self.changes
    }

    fn construct(&mut self, request: FilterRequest<'_, '_>) -> Filter {
        match request {
            FilterRequest::ByPid(PAT_PID) => return Filter::Programs(PatPacketFilter::default()),
            FilterRequest::Pmt { pid, program_number } => {
                return Filter::Streams(PmtPacketFilter::new(pid, program_number));
            }
            FilterRequest::ByStream { stream_type: H266, stream_info, .. }
                if *self.pid.get_or_insert(stream_info.elementary_pid()) == stream_info.elementary_pid() =>
            {
                return Filter::Video(PesPacketFilter::new(Collector(stream_info.elementary_pid())));
            }
            FilterRequest::ByStream { stream_type: PRIVATE_DATA, stream_info, .. } => {
                return Filter::Video(PesPacketFilter::new(Collector(stream_info.elementary_pid())));
            }
            FilterRequest::ByStream { stream_type, .. } => {
                self.other_codec = self.other_codec.or(codec_name(stream_type))
            }
            _ => {}
        }
        Filter::Ignored(NullPacketFilter::default())
    }
}

fn codec_name(stream_type: StreamType) -> Option<&'static str> {
    match stream_type.0 {
        0x01 | 0x02 => Some("MPEG-2"),
        0x10 => Some("MPEG-4 Part 2"),
        0x1b => Some("H.264"),
        0x24 => Some("H.265"),
        _ => None,
    }
}

/// By the start of a PES packet's payload.
fn is_h266(payload: &[u8]) -> bool {
    let first = NalUnit::in_annex_b(payload).next().filter(|_| matches!(payload, [0, 0, 1, ..] | [0, 0, 0, 1, ..]));
    Kind::of(payload).is_none() && first.is_some_and(|unit| unit.is_delimiter() || unit.is_parameter_set())
}

/// Joins the payloads of the PES packets on a PID, if that is the video's. The decoder finds the pictures in them.
pub struct Collector(Pid);

impl ElementaryStreamConsumer<Context> for Collector {
    fn begin_packet(&mut self, context: &mut Context, header: PesHeader<'_>) {
        if let PesContents::Parsed(Some(contents)) = header.contents() {
            if context.pid.is_none() && is_h266(contents.payload()) {
                context.pid = Some(self.0);
            }
            self.continue_packet(context, contents.payload());
        }
    }

    fn continue_packet(&mut self, context: &mut Context, data: &[u8]) {
        if context.pid == Some(self.0) {
            context.video.extend_from_slice(data);
        }
    }

    fn start_stream(&mut self, _: &mut Context) {}

    fn end_packet(&mut self, _: &mut Context) {}

    fn continuity_error(&mut self, _: &mut Context) {}
}
