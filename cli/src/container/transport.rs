//! Reads the first H.266 stream of an MPEG transport stream.

use anyhow::Result;
use mpeg2ts_reader::demultiplex::{
    self, Demultiplex, FilterRequest, NullPacketFilter, PatPacketFilter, PmtPacketFilter,
};
use mpeg2ts_reader::packet::{Packet, Pid};
use mpeg2ts_reader::pes::{ElementaryStreamConsumer, PesContents, PesHeader, PesPacketFilter};
use mpeg2ts_reader::psi::pat::PAT_PID;
use mpeg2ts_reader::{StreamType, packet_filter_switch};

use super::{Piece, Take, no_track};
use crate::files::Input;

const H266: StreamType = StreamType(0x33);

/// Bytes from one packet to the next: bare, with Blu-ray's times, and with DVB's error correction.
const STRIDES: [usize; 3] = [188, 192, 204];
/// So many sync bytes at one stride are no accident.
const CERTAIN_PACKETS: usize = 4;

/// The place of the first packet, and the stride.
pub fn find_packets(data: &[u8]) -> Option<(usize, usize)> {
    let starts_packet = |at: usize| data.get(at).is_some_and(|&byte| Packet::is_sync_byte(byte));
    let mut candidates = (0..data.len()).flat_map(|first| STRIDES.map(|stride| (first, stride)));
    candidates.find(|&(first, stride)| (0..CERTAIN_PACKETS).all(|packet| starts_packet(first + packet * stride)))
}

pub fn read(input: Input, take: &mut Take<'_>) -> Result<()> {
    let mut context = Context::default();
    let mut demultiplexer = Demultiplex::new(&mut context);
    // The stride is unknown at the start, and after damage.
    let mut unread = Vec::new();
    let mut stride = None;
    let mut next = 0;
    input.for_each_piece(|piece| {
        unread.extend_from_slice(piece);
        while let Some(packet) = unread.get(next..next + Packet::SIZE) {
            if let Some(stride) = stride.filter(|_| Packet::is_sync_byte(packet[0])) {
                demultiplexer.push(&mut context, packet);
                next += stride;
            } else if let Some((first, found)) = find_packets(&unread[next..]) {
                (stride, next) = (Some(found), next + first);
            } else {
                (stride, next) = (None, next.max(unread.len().saturating_sub(CERTAIN_PACKETS * STRIDES[2])));
                break;
            }
        }
        next -= unread.drain(..next.min(unread.len())).count();
        take(Piece::of(&std::mem::take(&mut context.video)))
    })?;
    context.pid.map(drop).ok_or_else(|| no_track(context.other_codec.map(String::from)))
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
                return Filter::Video(PesPacketFilter::new(Collector));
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

/// Joins the payloads of PES packets. The decoder finds the pictures in them, and what is missing.
pub struct Collector;

impl ElementaryStreamConsumer<Context> for Collector {
    fn begin_packet(&mut self, context: &mut Context, header: PesHeader<'_>) {
        if let PesContents::Parsed(Some(contents)) = header.contents() {
            context.video.extend_from_slice(contents.payload());
        }
    }

    fn continue_packet(&mut self, context: &mut Context, data: &[u8]) {
        context.video.extend_from_slice(data);
    }

    fn start_stream(&mut self, _: &mut Context) {}

    fn end_packet(&mut self, _: &mut Context) {}

    fn continuity_error(&mut self, _: &mut Context) {}
}
