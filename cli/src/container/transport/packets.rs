//! Cuts a transport stream into packets, and finds them again after damage.

use mpeg2ts_reader::packet::Packet;

use crate::report::Faults;

/// Bytes from one packet to the next: bare, with Blu-ray's times, and with DVB's error correction.
const STRIDES: [usize; 3] = [188, TIMED_STRIDE, 204];
const TIMED_STRIDE: usize = 192;
/// So many sync bytes at one stride are no accident.
const CERTAIN_PACKETS: usize = 4;

/// The place of the first packet, and the stride.
pub fn find_packets(data: &[u8]) -> Option<(usize, usize)> {
    let starts_packet = |at: usize| data.get(at).is_some_and(|&byte| Packet::is_sync_byte(byte));
    let mut candidates = (0..data.len()).flat_map(|first| STRIDES.map(|stride| (first, stride)));
    candidates.find(|&(first, stride)| (0..CERTAIN_PACKETS).all(|packet| starts_packet(first + packet * stride)))
}

#[derive(Default)]
pub struct Packets {
    unread: Vec<u8>,
    /// The bytes of the file before `unread`.
    dropped: u64,
    /// Where in `unread` a packet is due, which may be past its end.
    next: usize,
    /// Unknown at the start, and after damage.
    stride: Option<usize>,
}

impl Packets {
    pub fn push(&mut self, data: &[u8]) {
        let done = self.unread.drain(..self.next.min(self.unread.len())).count();
        self.next -= done;
        self.dropped += done as u64;
        self.unread.extend_from_slice(data);
    }

    /// With its place in the file. `None` until there is more data.
    pub fn next(&mut self, faults: &Faults) -> Option<(u64, Packet<'_>)> {
        let first_byte = self.unread.get(self.next..self.next + Packet::SIZE)?[0];
        if !Packet::is_sync_byte(first_byte) && self.stride.take().is_some() {
            faults.add(format_args!("the transport stream loses its sync at byte {}", self.place()));
        }
        if self.stride.is_none() {
            let Some((first, stride)) = find_packets(&self.unread[self.next..]) else {
                self.next = self.next.max(self.unread.len().saturating_sub(CERTAIN_PACKETS * STRIDES[2]));
                return None;
            };
            self.next += first;
            self.stride = Some(stride);
        }
        let packet = (self.place(), Packet::new(&self.unread[self.next..][..Packet::SIZE]));
        self.next += self.stride?;
        Some(packet)
    }

    /// Whether the data so far ends with a whole packet. Times come before their packet, error correction after it.
    pub fn is_between_packets(&self) -> bool {
        let awaited = self.next.checked_sub(self.unread.len());
        self.stride
            .is_some_and(|stride| awaited == Some(if stride == TIMED_STRIDE { stride - Packet::SIZE } else { 0 }))
    }

    fn place(&self) -> u64 {
        self.dropped + self.next as u64
    }
}
