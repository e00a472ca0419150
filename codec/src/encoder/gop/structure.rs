//! The order in which pictures are coded, and what each refers to.
//!
//! Pictures come in mini-GOPs. The last of a mini-GOP, its key, is coded first, from earlier keys. The rest is divided
//! again and again, and each dividing picture is coded from those that enclose it.

use crate::encoder::config::gop_shape::GopShape;
use crate::encoder::plan::{GopSlot, KEYFRAME_LEVEL, Refresh};

/// Without reordering, every so many pictures are coded better and kept as references for longer.
pub const ANCHOR_PERIOD: u32 = 8;

/// The slots of a full mini-GOP far from any keyframe. There are none if keyframes leave too few such.
pub fn steady_slots(shape: GopShape, keyint: u32) -> Vec<GopSlot> {
    if keyint < 3 * shape.mini_gop.max(ANCHOR_PERIOD) {
        return Vec::new();
    }
    let mut structure = GopStructure::new(GopShape { sweeps: None, ..shape });
    structure.keyframe(0);
    std::iter::repeat_with(|| structure.mini_gop(shape.mini_gop)).flatten().skip(64).take(32).collect()
}

pub struct GopStructure {
    shape: GopShape,
    keyframe: u64,
    /// The newest key first, then earlier anchors.
    keys: Vec<u64>,
    newest_is_anchor: bool,
    has_leading: bool,
}

impl GopStructure {
    pub fn new(shape: GopShape) -> Self {
        Self { shape, keyframe: 0, keys: Vec::new(), newest_is_anchor: true, has_leading: false }
    }

    /// The mini-GOPs from here on have this shape.
    pub fn reshape(&mut self, shape: GopShape) {
        self.shape = shape;
    }

    pub fn keyframe(&mut self, index: u64) -> GopSlot {
        (self.keyframe, self.keys, self.newest_is_anchor) = (index, vec![index], true);
        GopSlot { index, hierarchy_level: KEYFRAME_LEVEL, referenced: true, is_entry: true, ..GopSlot::default() }
    }

    /// The `length` pictures from `first` on, of which the last is an IDR picture. It then serves the pictures on both
    /// of its sides, and no key has to bridge the first mini-GOP.
    pub fn keyframe_with_lead(&mut self, first: u64, length: u32) -> Vec<GopSlot> {
        let mut slots = vec![self.keyframe(first + u64::from(length) - 1)];
        (self.keyframe, self.has_leading) = (first, true);
        self.lead_up(first, &[slots[0].index], 1, &mut slots);
        for (number, slot) in slots.iter_mut().enumerate() {
            (slot.is_leading, slot.has_closed_lead) = (number > 0, true);
        }
        self.mark_references(&mut slots);
        slots
    }

    /// The order count of the last picture so far.
    pub fn poc(&self) -> u64 {
        self.keys[0] - self.keyframe
    }

    /// The next `length` pictures, in coding order.
    pub fn mini_gop(&mut self, length: u32) -> Vec<GopSlot> {
        self.next_mini_gop(length, false)
    }

    /// The same with a keyframe as the key, which the others lead up to.
    pub fn mini_gop_to_keyframe(&mut self, length: u32) -> Vec<GopSlot> {
        self.next_mini_gop(length, true)
    }

    fn next_mini_gop(&mut self, length: u32, to_keyframe: bool) -> Vec<GopSlot> {
        let (left, right) = (self.keys[0], self.keys[0] + u64::from(length));
        let refresh = self.shape.sweeps.and_then(|sweeps| sweeps.at((right - self.keyframe) as u32));
        // A decoder that joins at a sweep has no use for any picture before the latest.
        let references = if refresh.is_some() { 1 } else { self.shape.keys() };
        self.keys.truncate(references);
        let anchor = self.shape.mini_gop > 1
            || refresh.is_some()
            || self.shape.is_lossless
            || (right - self.keyframe).is_multiple_of(ANCHOR_PERIOD.into());
        let hierarchy_level = match self.shape.mini_gop {
            1 if anchor => 4,
            1 => u8::from((right - self.keyframe).is_multiple_of(2)),
            _ => GopShape { mini_gop: length, ..self.shape }.reorder_depth(),
        };
        let lists = match self.shape.key_references {
            _ if self.shape.has_one_list => [self.keys.clone(), Vec::new()],
            1 => [self.keys[0], self.keys[self.keys.len() - 1]].map(|key| vec![key]),
            // The cheapest indices then name two different pictures.
            _ if self.shape.mini_gop > 1 && self.shape.references > 1 || self.shape.is_lossless => {
                [self.keys.clone(), self.keys.iter().rev().copied().collect()]
            }
            _ => [self.keys.clone(), self.keys.clone()],
        };
        let is_entry = refresh.is_some_and(Refresh::starts_sweep);
        let key = match to_keyframe {
            true => GopSlot { hierarchy_level: KEYFRAME_LEVEL, is_entry: true, ..GopSlot::default() },
            false => GopSlot { hierarchy_level, lists, refresh, is_entry, ..GopSlot::default() },
        };
        let follows_leading = std::mem::replace(&mut self.has_leading, to_keyframe);
        let mut slots = vec![GopSlot { index: right, follows_leading, ..key }];
        self.divide(&[left], &[right], 1, &mut slots);
        slots[1..].iter_mut().for_each(|slot| slot.is_leading = to_keyframe);

        self.keys.splice(..usize::from(!self.newest_is_anchor), [right]);
        self.keys.truncate(if to_keyframe { 1 } else { references });
        self.newest_is_anchor = anchor;
        self.mark_references(&mut slots);
        slots
    }

    /// Gives the pictures of a mini-GOP their order counts, and what each must keep for later ones.
    fn mark_references(&self, slots: &mut [GopSlot]) {
        let mut needed = self.keys.clone();
        for slot in slots.iter_mut().rev() {
            slot.poc = (slot.index - self.keyframe) as i32;
            slot.referenced = needed.contains(&slot.index);
            needed.retain(|&index| index != slot.index);
            slot.kept = needed.iter().copied().filter(|&index| !slot.holds(index)).collect();
            slot.kept.sort_by_key(|index| (index.abs_diff(slot.index), *index));
            needed = [&slot.lists[0][..], &slot.lists[1], &slot.kept].concat();
            needed.sort_unstable();
            needed.dedup();
        }
    }

    /// Adds the pictures from `first` up to the nearest of those `after`, with nothing before them to refer to.
    fn lead_up(&self, first: u64, after: &[u64], temporal_layer: u8, slots: &mut Vec<GopSlot>) {
        let Some(level) = (after[0] - first).checked_ilog2() else { return };
        let index = after[0] - (1 << level);
        let lists = [(); 2].map(|()| after.iter().copied().take(self.shape.references).collect());
        slots.push(GopSlot { index, temporal_layer, hierarchy_level: level as u8, lists, ..GopSlot::default() });
        self.lead_up(first, &[&[index], after].concat(), temporal_layer + 1, slots);
        self.divide(&[index], after, temporal_layer + 1, slots);
    }

    /// Adds the pictures between the nearest of those `before` and `after`.
    fn divide(&self, before: &[u64], after: &[u64], temporal_layer: u8, slots: &mut Vec<GopSlot>) {
        let gap = after[0] - before[0];
        if gap < 2 {
            return;
        }
        // DMVR, BDOF and SMVD need references at equal distances, which powers of two give to most pictures.
        let index = before[0] + (1 << (gap - 1).ilog2());
        let lists = [(before, after[0]), (after, before[0])]
            .map(|(side, opposite)| side.iter().copied().chain([opposite]).take(self.shape.references).collect());
        slots.push(GopSlot {
            index,
            temporal_layer,
            hierarchy_level: (gap - 1).ilog2() as u8,
            lists,
            ..GopSlot::default()
        });
        self.divide(before, &[&[index], after].concat(), temporal_layer + 1, slots);
        self.divide(&[&[index], before].concat(), after, temporal_layer + 1, slots);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Replays a decoder that shows one picture for each that it decodes, `reorder_depth` pictures late.
    fn replay(shape: GopShape, buffers: u8, slots: &[GopSlot]) {
        let delay = u64::from(shape.reorder_depth());
        let mut held: Vec<&GopSlot> = Vec::new();
        for (order, slot) in (0..).zip(slots) {
            assert!(order <= slot.index + delay && u64::from(slot.temporal_layer) <= delay, "{shape:?} {slot:?}");
            held.retain(|other| slot.holds(other.index));
            for &index in slot.lists.iter().flatten().chain(&slot.kept) {
                let reference = held.iter().find(|other| other.index == index).expect("a reference in the buffer");
                assert!(reference.referenced && reference.temporal_layer <= slot.temporal_layer);
            }
            let waiting = |other: &&GopSlot| other.index + delay > order && !slot.holds(other.index);
            let pictures = held.len() + slots[..order as usize].iter().filter(waiting).count() + 1;
            assert!(pictures <= buffers.into(), "{pictures} pictures for {shape:?} at {slot:?}");
            held.push(slot);
        }
        let mut indices: Vec<_> = slots.iter().map(|slot| slot.index).collect();
        indices.sort_unstable();
        assert!(indices.into_iter().eq(0..slots.len() as u64));
    }

    #[test]
    fn few_pictures_of_any_run_lie_off_centre() {
        for mini_gop in 1..=32u32 {
            let mut structure = GopStructure::new(GopShape::new(32, 1, 1));
            structure.keyframe(0);
            let is_off_centre = |slot: &&GopSlot| slot.lists[0][0] + slot.lists[1][0] != 2 * slot.index;
            assert_eq!(
                structure.mini_gop(mini_gop)[1..].iter().filter(is_off_centre).count() as u32,
                mini_gop.count_ones() - 1
            );
        }
    }

    #[test]
    fn every_structure_fits_the_buffer_that_it_declares() {
        let mut rng = fastrand::Rng::with_seed(1);
        for (mini_gop, references) in
            (1..=32).flat_map(|mini_gop| (1..=4).map(move |references| (mini_gop, references)))
        {
            let shape = GopShape::new(mini_gop, references, rng.usize(1..=2));
            let mut structure = GopStructure::new(shape);
            let mut slots = vec![structure.keyframe(0)];
            for length in [mini_gop, mini_gop, rng.u32(1..=mini_gop), mini_gop, rng.u32(1..=mini_gop), 1, mini_gop] {
                slots.extend(structure.mini_gop(length));
            }
            slots.push(structure.keyframe(slots.len() as u64));
            slots.extend(structure.mini_gop(mini_gop));
            slots.extend(structure.mini_gop_to_keyframe(rng.u32(1..=mini_gop)));
            slots.extend(structure.mini_gop(mini_gop));
            slots.extend(structure.keyframe_with_lead(slots.len() as u64, rng.u32(1..=mini_gop)));
            slots.extend(structure.mini_gop(mini_gop));
            replay(shape, shape.dpb_size(shape.reorder_depth()), &slots);
        }
    }

    #[test]
    fn runs_of_p_pictures_fit_the_buffer_between_reordered_ones() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let references = rng.usize(1..=7);
            let shape = GopShape::new(rng.u32(1..=32), references, references);
            let delay = shape.reorder_depth();
            let allowed = rng.choice([8, 12, 16]).unwrap();
            let in_order = GopShape::of_p_pictures(references, allowed, delay);
            let buffers = shape.dpb_size(delay).max(in_order.dpb_size(delay));
            assert!(buffers <= allowed && (allowed == 8 || in_order.references == references));
            let mut structure = GopStructure::new(shape);
            let mut slots = vec![structure.keyframe(0)];
            for (shape, most) in [(in_order, 70), (shape, 3)].repeat(3) {
                structure.reshape(shape);
                (0..rng.u32(1..most)).for_each(|_| slots.extend(structure.mini_gop(rng.u32(1..=shape.mini_gop))));
            }
            replay(shape, buffers, &slots);
        }
    }
}
