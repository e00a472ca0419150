//! The order in which pictures are coded, and what each refers to.
//!
//! Pictures come in mini-GOPs. The last of a mini-GOP, its key, is coded first, from earlier keys. The rest is divided
//! again and again, and each dividing picture is coded from those that enclose it.
//!
//! In display order, each picture is a mini-GOP. With temporal layers, only every second or fourth is a key. The others
//! are coded from keys and from the picture just before if its layer is lower, so any of them may be left out.

use super::recovery::Spares;
use super::refresh::SweepPlanner;
use crate::encoder::config::controls::Controls;
use crate::encoder::config::gop_shape::{ANCHOR_PERIOD, GopShape};
use crate::encoder::plan::{GopSlot, KEYFRAME_LEVEL};

const ANCHOR_LEVEL: u8 = 4;
/// The hierarchy levels of the other pictures in display order, at odd distances from an anchor and at two and four.
/// With temporal layers, the errors of a lower one last longer.
const IN_ORDER_LEVELS: [u8; 3] = [0, 1, 1];
const LAYERED_LEVELS: [u8; 3] = [0, 2, 3];

/// The slots of a full mini-GOP far from any keyframe. There are none if keyframes leave too few such.
pub fn steady_slots(shape: GopShape, keyint: u32) -> Vec<GopSlot> {
    if keyint < 3 * shape.mini_gop.max(ANCHOR_PERIOD) {
        return Vec::new();
    }
    let mut structure = GopStructure::new(GopShape { sweeps: None, ..shape });
    structure.keyframe(0);
    std::iter::repeat_with(|| structure.mini_gop(shape.mini_gop)).flatten().skip(64).take(32).collect()
}

#[derive(Clone)]
pub struct GopStructure {
    shape: GopShape,
    keyframe: u64,
    /// The newest key first, then earlier anchors.
    keys: Vec<u64>,
    newest_is_anchor: bool,
    has_leading: bool,
    /// From where anchors and temporal layers are counted in display order.
    origin: u64,
    /// The index of the picture after all that are planned.
    next: u64,
    /// The last picture, if it is of a middle temporal layer.
    middle: Option<u64>,
    follows_loss: bool,
    sweeps: Option<SweepPlanner>,
    spares: Option<Spares>,
}

impl GopStructure {
    pub fn new(shape: GopShape) -> Self {
        Self::from_keyframe(shape, 0)
    }

    fn from_keyframe(shape: GopShape, index: u64) -> Self {
        Self {
            shape,
            keyframe: index,
            keys: vec![index],
            newest_is_anchor: true,
            has_leading: false,
            origin: index,
            next: index + 1,
            middle: None,
            follows_loss: false,
            sweeps: shape.sweeps.map(|sweeps| SweepPlanner::new(sweeps, shape.base_period(), index)),
            spares: shape.recovery.map(|recovery| Spares::new(recovery, index)),
        }
    }

    /// Takes note of what is asked of the next picture, and of whether it starts a scene.
    pub fn steer(&mut self, controls: &Controls, is_cut: bool) {
        if let Some(planner) = &mut self.sweeps {
            planner.sweeps.period = controls.sweep_period;
            planner.is_requested |= controls.repair.sweep;
        }
        // Otherwise each layer would code the new scene again.
        if is_cut && self.shape.temporal_layers > 1 {
            self.origin = self.next;
        }
    }

    /// Stops referring to what depends on the `lost` pictures. False if that leaves nothing for the one at `now`.
    pub fn lose(&mut self, lost: &[u64], now: u64) -> bool {
        let Some(spares) = &mut self.spares else { return true };
        self.follows_loss |= self.middle.take_if(|middle| lost.contains(middle)).is_some();
        if let Some(&first) = lost.iter().filter(|&&index| spares.is_ancestor(index)).min() {
            spares.fall_back(&mut self.keys, first, now, self.shape.keys());
            (self.origin, self.newest_is_anchor, self.follows_loss) = (now, true, true);
        }
        !self.keys.is_empty()
    }

    /// The mini-GOPs from here on have this shape.
    pub fn reshape(&mut self, shape: GopShape) {
        self.shape = shape;
        // Those for which it has no room are still of use after a loss.
        if let Some(spares) = &mut self.spares {
            spares.retire(&self.keys.split_off(shape.keys().min(self.keys.len())));
        }
    }

    pub fn keyframe(&mut self, index: u64) -> GopSlot {
        *self = Self { has_leading: self.has_leading, ..Self::from_keyframe(self.shape, index) };
        GopSlot { index, hierarchy_level: KEYFRAME_LEVEL, referenced: true, is_entry: true, ..GopSlot::default() }
    }

    /// The `length` pictures from `first` on, of which the last is an IDR picture. It then serves the pictures on both
    /// of its sides, and no key has to bridge the first mini-GOP.
    pub fn keyframe_with_lead(&mut self, first: u64, length: u32) -> Vec<GopSlot> {
        let mut slots = vec![self.keyframe(first + u64::from(length) - 1)];
        (self.keyframe, self.origin, self.has_leading) = (first, first, true);
        self.lead_up(first, &[slots[0].index], 1, &mut slots);
        for (number, slot) in slots.iter_mut().enumerate() {
            (slot.is_leading, slot.has_closed_lead) = (number > 0, true);
        }
        self.mark_references(&mut slots);
        slots
    }

    /// The order count of the last picture so far.
    pub fn poc(&self) -> u64 {
        self.next - 1 - self.keyframe
    }

    /// The next `length` pictures, in coding order.
    pub fn mini_gop(&mut self, length: u32) -> Vec<GopSlot> {
        if self.shape.mini_gop == 1 { self.next_in_order() } else { self.next_mini_gop(length, false) }
    }

    /// The same with a keyframe as the key, which the others lead up to.
    pub fn mini_gop_to_keyframe(&mut self, length: u32) -> Vec<GopSlot> {
        self.next_mini_gop(length, true)
    }

    /// The lists of a picture that is coded from these earlier ones, the newest first.
    fn lists(&self, keys: &[u64]) -> [Vec<u64>; 2] {
        match self.shape.key_references {
            _ if self.shape.has_one_list => [keys.to_vec(), Vec::new()],
            1 => [keys[0], keys[keys.len() - 1]].map(|key| vec![key]),
            // The cheapest indices then name two different pictures.
            _ if self.shape.references > 1 || self.shape.is_lossless => {
                [keys.to_vec(), keys.iter().cycle().skip(1).take(keys.len()).copied().collect()]
            }
            _ => [keys.to_vec(), keys.to_vec()],
        }
    }

    /// Makes a picture the newest key. Returns the anchors that make way, so that `most` keys remain.
    fn push_key(&mut self, index: u64, is_anchor: bool, most: usize) -> Vec<u64> {
        self.keys.splice(..usize::from(!self.newest_is_anchor), [index]);
        self.newest_is_anchor = is_anchor;
        self.keys.split_off(most.min(self.keys.len()))
    }

    fn next_in_order(&mut self) -> Vec<GopSlot> {
        let index = self.next;
        self.next += 1;
        let is_entry = self.sweeps.as_mut().is_some_and(|sweeps| sweeps.start_at(index));
        if is_entry {
            self.origin = index;
        }
        // A decoder that joins at a sweep has no use for any picture before the latest.
        self.keys.truncate(if is_entry { 1 } else { self.shape.keys() });
        let layers = self.shape.temporal_layers;
        let doublings = (index - self.origin).trailing_zeros().min(ANCHOR_PERIOD.ilog2()) as u8;
        let temporal_layer = (layers - 1).saturating_sub(doublings);
        let refresh = self.sweeps.as_mut().filter(|_| temporal_layer == 0).and_then(SweepPlanner::step);
        let renews = refresh.is_some_and(|refresh| refresh.before < refresh.frontier);
        let level = if layers > 1 { LAYERED_LEVELS } else { IN_ORDER_LEVELS }.get(usize::from(doublings)).copied();
        let level = level.filter(|_| !renews && !self.shape.is_lossless);

        let middle = self.middle.take().filter(|_| temporal_layer > 1);
        let references: Vec<_> = middle.into_iter().chain(self.keys.iter().copied()).take(self.shape.keys()).collect();
        let mut slots = vec![GopSlot {
            index,
            temporal_layer,
            hierarchy_level: level.unwrap_or(ANCHOR_LEVEL),
            lists: self.lists(&references),
            refresh,
            is_entry,
            follows_leading: std::mem::take(&mut self.has_leading),
            follows_loss: std::mem::take(&mut self.follows_loss),
            is_switching_point: temporal_layer > 0,
            ..GopSlot::default()
        }];
        if temporal_layer == 0 {
            // Earlier pictures have fewer rows right than one that renews some.
            let retired = self.push_key(index, level.is_none(), if renews { 1 } else { self.shape.keys() });
            self.spares.iter_mut().for_each(|spares| spares.pass(&self.keys, &retired));
        } else if temporal_layer + 1 < layers {
            self.middle = Some(index);
        }
        self.mark_references(&mut slots);
        slots
    }

    fn next_mini_gop(&mut self, length: u32, to_keyframe: bool) -> Vec<GopSlot> {
        let (left, right) = (self.keys[0], self.keys[0] + u64::from(length));
        self.next = right + 1;
        self.keys.truncate(self.shape.keys());
        let hierarchy_level = GopShape { mini_gop: length, ..self.shape }.reorder_depth();
        let key = match to_keyframe {
            true => GopSlot { hierarchy_level: KEYFRAME_LEVEL, is_entry: true, ..GopSlot::default() },
            false => GopSlot { hierarchy_level, lists: self.lists(&self.keys), ..GopSlot::default() },
        };
        let follows_leading = std::mem::replace(&mut self.has_leading, to_keyframe);
        let mut slots = vec![GopSlot { index: right, follows_leading, ..key }];
        self.divide(&[left], &[right], 1, &mut slots);
        slots[1..].iter_mut().for_each(|slot| slot.is_leading = to_keyframe);
        self.push_key(right, true, if to_keyframe { 1 } else { self.shape.keys() });
        self.mark_references(&mut slots);
        slots
    }

    /// Gives the pictures of a mini-GOP their order counts, and what each must keep for later ones.
    fn mark_references(&self, slots: &mut [GopSlot]) {
        let spares = self.spares.iter().flat_map(|spares| &spares.anchors);
        let mut needed: Vec<_> = self.keys.iter().chain(&self.middle).chain(spares).copied().collect();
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
    use crate::encoder::config::gop_shape::Recovery;

    /// Replays a decoder that shows one picture for each that it decodes, `reorder_depth` pictures late.
    fn replay(shape: GopShape, buffers: u8, slots: &[GopSlot]) {
        let delay = u64::from(shape.reorder_depth());
        let mut held: Vec<&GopSlot> = Vec::new();
        for (order, slot) in (0..).zip(slots) {
            assert!(order <= slot.index + delay && slot.temporal_layer < shape.sublayers(), "{shape:?} {slot:?}");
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
    fn a_loss_within_the_span_is_mended_from_pictures_that_the_receiver_has() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let span = rng.u64(1..70);
            let (layers, recovery) = (rng.u8(1..=3), Some(Recovery::new(span as f64)));
            let shapes = [GopShape::new(1, rng.usize(1..=7), 1), GopShape::of_p_pictures(rng.usize(1..=7), 8, 0)];
            let shapes = shapes.map(|shape| shape.for_network(layers, recovery));
            let mut structure = GopStructure::new(shapes[0]);
            let mut slots = vec![structure.keyframe(0)];
            // Whether the receiver has each picture right, and when each loss is reported.
            let (mut is_right, mut reports) = (vec![true], Vec::new());
            for index in 1..300 {
                let lost: Vec<_> = reports.extract_if(.., |(time, _)| *time == index).map(|(_, lost)| lost).collect();
                assert!(structure.lose(&lost, index), "{shapes:?} at {index}");
                structure.reshape(shapes[index as usize / 37 % 2]);
                let slot = structure.mini_gop(1).remove(0);
                let has_references = slot.lists.iter().flatten().all(|&other| is_right[other as usize]);
                assert!(has_references || !reports.is_empty(), "{shapes:?} {slot:?}");
                let is_lost = rng.u8(..30) == 0;
                reports.extend(is_lost.then(|| (index + rng.u64(1..=span), index)));
                is_right.push(has_references && !is_lost);
                slots.push(slot);
            }
            replay(shapes[0], shapes[0].dpb_size(0).max(shapes[1].dpb_size(0)), &slots);
            assert!(shapes.iter().all(|shape| shape.dpb_size(0) <= 8));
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
