//! An encoder for one format and one set of options.

use std::fs;

use gst::ClockTime;
use r266::{Encoder, EncoderOptions, Packet};

use super::downstream::Downstream;
use super::input::Input;
use super::settings::Options;
use crate::loss::History;

pub struct Session {
    pub encoder: Encoder,
    pub options: Options,
    pub downstream: Downstream,
    pub is_live: bool,
    /// Pictures that have come in, and packets that have gone out.
    pub sent: u64,
    pub pushed: u64,
    /// Of the first picture that came in, which need not be the first to go out.
    pub first_pts: Option<ClockTime>,
    /// The PTS and the index of the latest packets.
    pub history: History<(ClockTime, u64)>,
}

impl Session {
    pub fn open(
        input: &Input,
        named: Options,
        cache_file: &str,
        downstream: Downstream,
        is_live: bool,
    ) -> Result<Self, Box<dyn std::error::Error>> {
        let mut options = EncoderOptions::default();
        // `mp4mux` and `tsdemux` cut off what is shown before the first packet.
        options.set("tools", "radl=off")?;
        if input.metadata.frame_rate.is_none() {
            options.set("timescale", &ClockTime::SECOND.nseconds().to_string())?;
        }
        for (name, value) in &named {
            options.set(name, value)?;
        }
        if let Some(name) = ["psnr", "reconstruction"].into_iter().find(|&name| named.contains_key(name)) {
            return Err(format!("the element has no way to give out what the option '{name}' asks for").into());
        }
        if named.get("pass").is_some_and(|pass| pass == "2") {
            options.set_statistics(&fs::read_to_string(cache_file).map_err(|error| format!("{cache_file}: {error}"))?);
        }
        let encoder = Encoder::new(input.format, &input.metadata, &options)?;
        Ok(Self {
            encoder,
            options: named,
            downstream,
            is_live,
            sent: 0,
            pushed: 0,
            first_pts: None,
            history: History::default(),
        })
    }

    /// Changes the running encoder to `options`, if it can.
    pub fn follow(&mut self, options: &Options) -> bool {
        let mut changes = options.iter().filter(|&(name, value)| self.options.get(name) != Some(value));
        // `crf` and `bitrate` replace each other.
        let has_followed =
            self.options.keys().all(|name| options.contains_key(name) || name == "crf" || name == "bitrate")
                && changes.all(|(name, value)| self.encoder.reconfigure(name, value).is_ok());
        if has_followed {
            self.options.clone_from(options);
        }
        has_followed
    }

    /// Without `loss-recovery` the answer would be a keyframe, for a packet that may only be late.
    pub fn lose(&mut self, pts: ClockTime) -> r266::Result<()> {
        let mends = self.options.get("loss-recovery").is_some_and(|milliseconds| milliseconds != "0");
        let picture = self.history.latest(|(sent, _)| mends && *sent == pts);
        picture.map_or(Ok(()), |&(_, index)| self.encoder.invalidate_reference(index))
    }

    pub fn has_temporal_layers(&self) -> bool {
        self.options.contains_key("temporal-layers")
    }

    pub fn takes_qp_offsets(&self) -> bool {
        self.options.contains_key("crf") || self.options.contains_key("bitrate")
    }

    /// A live packet waits for its time. A sink that keeps to the clock would block on it, and the source lose pictures.
    pub fn is_packet_due(&self) -> bool {
        !self.is_live || self.sent - self.pushed > u64::from(self.encoder.latency() - self.encoder.reorder_depth())
    }

    /// The DTS of the next packet. Those that lie before the first picture are at most one picture's time apart.
    pub fn decoding_time(&self, packet: &Packet, input: &Input) -> Option<ClockTime> {
        let time = |nanoseconds: i64| ClockTime::from_nseconds(nanoseconds.max(0) as u64);
        let lead = u64::from(self.encoder.reorder_depth()).checked_sub(self.pushed);
        let earliest = self
            .first_pts
            .zip(lead)
            .map(|(first, lead)| first.saturating_sub(crate::duration(lead, input.metadata.frame_rate)));
        packet.dts.map(|dts| time(dts).max(earliest.unwrap_or_default()))
    }
}
