//! The video parameter set (H.266 7.3.2.3), which only streams of several layers need. It is read, never written.

use super::{Coder, DpbParameters, ProfileTierLevel, Timing};
use crate::Result;

/// A set of layers, with a bit for each `nuh_layer_id`.
pub type LayerSet = u64;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Vps {
    pub id: u8,
    /// By rising id.
    pub layers: Vec<Layer>,
    /// At least one.
    pub output_layer_sets: Vec<OutputLayerSet>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Layer {
    pub id: u8,
    /// The ids of the layers that it predicts from, by `ilrp_idx`.
    pub direct_references: Vec<u8>,
    /// Itself and all that it depends on.
    pub needs: LayerSet,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct OutputLayerSet {
    pub output: LayerSet,
    pub decoded: LayerSet,
    pub profile: ProfileTierLevel,
    /// Only for a set of several layers, as is `timing`.
    pub dpb: Option<DpbParameters>,
    pub timing: Option<Timing>,
}

/// How many sub-layers the parameters in a VPS cover.
#[derive(Clone, Copy)]
struct Sublayers {
    most: u8,
    always_all: bool,
}

impl Sublayers {
    fn read_count(self, c: &mut Coder) -> u8 {
        if self.always_all { self.most } else { c.u("vps_max_tid", 3, 0, 1..=self.most) }
    }
}

impl Vps {
    pub fn read(rbsp: &[u8]) -> Result<Self> {
        let c = &mut Coder::reader("VPS", rbsp);
        let mut vps = Self { id: c.bits(4, 0), ..Self::default() };
        let count = c.u("vps_max_layers", 6, 0u8, 1..=64);
        let most = c.u("vps_max_sublayers", 3, 0, 1..=7);
        let sublayers = Sublayers { most, always_all: count == 1 || most == 1 || c.flag(false) };
        let independent = count == 1 || c.flag(false);
        for index in 0..count {
            vps.read_layer(c, index > 0 && !independent);
        }
        let each_alone = count == 1 || independent && c.flag(false);
        vps.read_output_layer_sets(c, each_alone, independent);
        vps.read_profiles(c, sublayers);
        if !each_alone {
            vps.read_buffers(c, sublayers);
            if c.flag(false) {
                vps.read_timing(c, sublayers);
            }
        }
        c.end_parameter_set();
        c.check().map(|()| vps)
    }

    pub fn layer(&self, id: u8) -> Option<&Layer> {
        self.layers.iter().find(|layer| layer.id == id)
    }

    /// The set to decode: the one that the stream has `chosen`, or else the first with the most layers and output
    /// layers (8.1.1). Sets that start at the lowest layer present come first, since others may have been cut out.
    pub fn target_set(&self, chosen: Option<u16>, lowest_layer: u8) -> &OutputLayerSet {
        let rank = |&(index, set): &(usize, &OutputLayerSet)| {
            let is_chosen = chosen.map(usize::from) == Some(index) && set.output != 0;
            let is_present = set.decoded.trailing_zeros() == lowest_layer.into();
            (is_chosen, is_present, set.decoded.count_ones(), set.output.count_ones())
        };
        self.output_layer_sets.iter().enumerate().rev().max_by_key(rank).expect("a VPS has an output layer set").1
    }

    fn read_layer(&mut self, c: &mut Coder, may_depend: bool) {
        let id = c.bits(6, 0);
        c.require(self.layers.last().is_none_or(|last| last.id < id), "the layer ids do not rise");
        let mut layer = Layer { id, direct_references: Vec::new(), needs: 1 << id };
        if may_depend && !c.flag(false) {
            let with_limits = c.flag(false);
            for earlier in &self.layers {
                if c.flag(false) {
                    layer.direct_references.push(earlier.id);
                    layer.needs |= earlier.needs;
                    c.skip(if with_limits { 3 } else { 0 }); // vps_max_tid_il_ref_pics_plus1
                }
            }
        }
        self.layers.push(layer);
    }

    fn read_output_layer_sets(&mut self, c: &mut Coder, each_alone: bool, independent: bool) {
        let bits: Vec<LayerSet> = self.layers.iter().map(|layer| 1 << layer.id).collect();
        let up_to = |index: usize| bits[..=index].iter().fold(0, |set, bit| set | bit);
        let set = |output, decoded| OutputLayerSet { output, decoded, ..OutputLayerSet::default() };
        let indices = 0..bits.len();
        self.output_layer_sets = match if independent { 2 } else { c.u("vps_ols_mode_idc", 2, 0u8, 0..=2) } {
            _ if each_alone => bits.iter().map(|&bit| set(bit, bit)).collect(),
            0 => indices.map(|index| set(bits[index], up_to(index))).collect(),
            1 => indices.map(|index| set(up_to(index), up_to(index))).collect(),
            _ => {
                let mut sets = vec![set(bits[0], bits[0])];
                for _ in 1..c.u("vps_num_output_layer_sets", 8, 0u16, 2..=257) {
                    let chosen = self.layers.iter().filter(|_| c.flag(false));
                    let (output, decoded) = chosen.fold((0, 0), |sum, it| (sum.0 | 1 << it.id, sum.1 | it.needs));
                    sets.push(set(output, decoded));
                }
                sets
            }
        };
    }

    fn read_profiles(&mut self, c: &mut Coder, sublayers: Sublayers) {
        let sets = self.output_layer_sets.len();
        let count = if self.layers.len() > 1 { c.u("vps_num_ptls", 8, 0, 1..=sets as u16) } else { 1 };
        let forms: Vec<_> = (0..count).map(|index| (index == 0 || c.flag(false), sublayers.read_count(c))).collect();
        c.align();
        let mut profiles: Vec<ProfileTierLevel> = Vec::new();
        for (with_profile, sublayers) in forms {
            let inherited = profiles.last().filter(|_| !with_profile).cloned().unwrap_or_default();
            profiles.push(inherited.code(c, with_profile, sublayers));
        }
        for (index, set) in self.output_layer_sets.iter_mut().enumerate() {
            set.profile = pick(&profiles, index, sets, |last| c.u("vps_ols_ptl_idx", 8, 0, 0..=last));
        }
    }

    fn multilayer_sets(&mut self) -> Vec<&mut OutputLayerSet> {
        self.output_layer_sets.iter_mut().filter(|set| set.decoded.count_ones() > 1).collect()
    }

    fn read_buffers(&mut self, c: &mut Coder, sublayers: Sublayers) {
        let count = c.ue("vps_num_dpb_params", 0u16, 1..=257);
        let each_sublayer = sublayers.most > 1 && c.flag(false);
        let read = |_| {
            let count = sublayers.read_count(c);
            DpbParameters::default().code(c, if each_sublayer { count } else { 1 })
        };
        let buffers: Vec<_> = (0..count).map(read).collect();
        let sets = self.multilayer_sets();
        let total = sets.len();
        for (index, set) in sets.into_iter().enumerate() {
            c.ue("vps_ols_dpb_pic_width", 0, 0..=u32::MAX - 1);
            c.ue("vps_ols_dpb_pic_height", 0, 0..=u32::MAX - 1);
            c.skip(2); // vps_ols_dpb_chroma_format
            c.ue("vps_ols_dpb_bitdepth", 0u8, 8..=16);
            set.dpb = Some(pick(&buffers, index, total, |last| c.ue("vps_ols_dpb_params_idx", 0, 0..=last)));
        }
    }

    fn read_timing(&mut self, c: &mut Coder, sublayers: Sublayers) {
        let mut general = Timing::default();
        let form = general.code_general(c);
        let each_sublayer = sublayers.most > 1 && c.flag(false);
        let mut timings = vec![general; c.ue("vps_num_ols_timing_hrd_params", 0u16, 1..=257).into()];
        for timing in &mut timings {
            let count = sublayers.read_count(c);
            timing.code_sublayers(c, &form, if each_sublayer { count } else { 1 });
        }
        let sets = self.multilayer_sets();
        let total = sets.len();
        for (index, set) in sets.into_iter().enumerate() {
            set.timing = Some(pick(&timings, index, total, |last| c.ue("vps_ols_timing_hrd_idx", 0, 0..=last)));
        }
    }
}

/// The parameters of set `index` of `sets`. An index is sent unless there is one choice for all, or one for each.
fn pick<T: Clone>(choices: &[T], index: usize, sets: usize, read_index: impl FnOnce(u16) -> u16) -> T {
    let chosen = match choices.len() {
        1 => 0,
        count if count == sets => index,
        count => read_index(count as u16 - 1).into(),
    };
    choices[chosen].clone()
}
