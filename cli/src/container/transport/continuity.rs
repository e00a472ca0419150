//! Finds lost packets of one PID by their continuity counter (ITU-T H.222.0, 2.4.3.3).

use mpeg2ts_reader::packet::{ContinuityCounter, Packet};

use crate::report::{self, Faults};

#[derive(Default)]
pub struct Continuity {
    /// Those of the last packet with a payload. Others do not count.
    counter: Option<ContinuityCounter>,
    payload: Vec<u8>,
}

impl Continuity {
    /// A multiplexer may send a packet twice.
    pub fn is_repeat(&self, packet: &Packet<'_>) -> bool {
        self.counter == Some(packet.continuity_counter()) && packet.payload() == Some(&self.payload)
    }

    /// Takes the packet at byte `place`.
    pub fn check(&mut self, packet: &Packet<'_>, place: u64, faults: &Faults) {
        if packet.transport_error_indicator() {
            faults.add(format_args!("the video packet at byte {place} is marked as damaged"));
            self.counter = None;
            return;
        }
        if packet.transport_scrambling_control().is_scrambled() {
            return faults.add(format_args!("the video packet at byte {place} is scrambled"));
        }
        let adaptation = packet.adaptation_field();
        if adaptation.as_ref().is_some_and(|field| field.discontinuity_indicator()) {
            self.counter = None;
        }
        let Some(payload) = packet.payload() else { return };
        payload.clone_into(&mut self.payload);
        let counter = packet.continuity_counter();
        if self.counter.replace(counter).is_none_or(|last| counter.follows(last)) {
            return;
        }
        if adaptation.is_some_and(|field| field.random_access_indicator()) {
            report::warn(format_args!(
                "video packets are lost before byte {place}, unless two streams are joined there"
            ));
        } else {
            faults.add(format_args!("video packets are lost before byte {place}"));
        }
    }
}
