//! Names lost packets to the sender, so that it can mend the loss without a keyframe.
//!
//! A jitter buffer's own NACKs would not do: they ask for packets that are merely late, and expire once a
//! retransmission could no longer arrive in time.

use gst::ClockTime;

/// More in a row are a jump in the numbers, or too much to mend.
const MOST_LOST: usize = 256;

/// A NACK may be lost too, and one that is no news costs the sender nothing.
const TRIES: u8 = 3;
const INTERVAL: ClockTime = ClockTime::from_mseconds(200);

/// How long the session may wait for its turn to send one.
const DEADLINE_MILLISECONDS: u32 = 1000;

struct LostPacket {
    sequence: u16,
    tries: u8,
    last_try: ClockTime,
}

#[derive(Default)]
pub struct Nacks {
    next_sequence: Option<u16>,
    lost: Vec<LostPacket>,
}

impl Nacks {
    /// Takes note of a packet. False if it follows a loss that cannot be named.
    pub fn arrive(&mut self, sequence: u16, is_discont: bool) -> bool {
        let Some(expected) = self.next_sequence.replace(sequence.wrapping_add(1)) else { return true };
        let count = sequence.wrapping_sub(expected);
        let can_name = usize::from(count) + self.lost.len() <= MOST_LOST && (count > 0 || !is_discont);
        let lost = |step| LostPacket { sequence: expected.wrapping_add(step), tries: 0, last_try: ClockTime::ZERO };
        self.lost.extend((0..count).filter(|_| can_name).map(lost));
        can_name
    }

    /// The events that are due, for `rtpsession`.
    pub fn due(&mut self, now: ClockTime) -> Vec<gst::Event> {
        let due = self.lost.iter_mut().filter(|it| it.tries == 0 || now.absdiff(it.last_try) >= INTERVAL);
        let request = |packet: &mut LostPacket| {
            (packet.tries, packet.last_try) = (packet.tries + 1, now);
            let fields = gst::Structure::builder("GstRTPRetransmissionRequest")
                .field("seqnum", u32::from(packet.sequence))
                .field("deadline", DEADLINE_MILLISECONDS);
            gst::event::CustomUpstream::new(fields.build())
        };
        let events = due.map(request).collect();
        self.lost.retain(|packet| packet.tries < TRIES);
        events
    }
}
