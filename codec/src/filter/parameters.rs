//! The SAO and ALF parameters of a CTU, and their syntax (H.266 7.3.11.2 and 7.3.11.3).

use crate::cabac::{BinWriter, Reader, ctx};

/// How SAO sorts the samples of a block.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SaoKind {
    #[default]
    Off,
    /// By value, in four of 32 bands from this one on.
    Band(u8),
    /// By comparison with the two neighbours in this `SaoEoClass`.
    Edge(u8),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sao {
    /// Cb and Cr differ only in their first band.
    pub kind: SaoKind,
    /// Signed, before scaling to the bit depth. For edges, from a valley to a peak.
    pub offsets: [i8; 4],
}

/// The luma filter sets below this are fixed; the others count through the slice's APSs.
pub const FIXED_SET_COUNT: u8 = 16;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CtuFilters {
    pub sao: [Sao; 3],
    /// `AlfCtbFiltSetIdxY` for luma and `alf_ctb_filter_alt_idx` for Cb and Cr, where ALF is on.
    pub alf: [Option<u8>; 3],
    /// The cross-component filter of Cb and Cr.
    pub cross_component: [Option<u8>; 2],
}

/// What a slice lets its CTUs choose from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FilterSyntax {
    pub bit_depth: u8,
    /// By plane.
    pub sao: [bool; 3],
    /// The luma filter sets, the fixed ones included, and the alternatives of Cb and Cr. Zero where ALF is off.
    pub alf_choices: [u8; 3],
    pub cross_component_choices: [u8; 2],
}

impl FilterSyntax {
    /// The largest magnitude of an SAO offset.
    pub fn max_offset(&self) -> u32 {
        (1 << (self.bit_depth.min(10) - 5)) - 1
    }

    /// `left` and `above` are those neighbours that share the CTU's slice and tile.
    pub fn read(&self, reader: &mut Reader<'_>, left: Option<&CtuFilters>, above: Option<&CtuFilters>) -> CtuFilters {
        let mut ctu = CtuFilters::default();
        if self.sao.contains(&true) {
            let merged = [left, above].into_iter().flatten().find(|_| reader.bin(ctx::SAO_MERGE_FLAG));
            ctu.sao = merged.map_or_else(|| self.read_sao(reader), |neighbour| neighbour.sao);
        }
        for plane in (0..3).filter(|&plane| self.alf_choices[plane] > 0) {
            if reader.bin(ctx::ALF_CTB_FLAG + 3 * plane + count([left, above], |ctu| ctu.alf[plane])) {
                ctu.alf[plane] = Some(self.read_alf_choice(reader, plane));
            }
        }
        for chroma in (0..2).filter(|&chroma| self.cross_component_choices[chroma] > 0) {
            if reader.bin(CROSS_COMPONENT[chroma] + count([left, above], |ctu| ctu.cross_component[chroma])) {
                let last = self.cross_component_choices[chroma] - 1;
                ctu.cross_component[chroma] = Some(reader.bypass_unary(last.into()) as u8);
            }
        }
        ctu
    }

    /// SAO parameters that equal a neighbour's are merged with it.
    pub fn write(
        &self,
        writer: &mut impl BinWriter,
        ctu: &CtuFilters,
        left: Option<&CtuFilters>,
        above: Option<&CtuFilters>,
    ) {
        if self.sao.contains(&true) {
            let mut matches = [left, above].into_iter().flatten().map(|neighbour| neighbour.sao == ctu.sao);
            if !matches.any(|merged| {
                writer.bin(ctx::SAO_MERGE_FLAG, merged);
                merged
            }) {
                (0..3).filter(|&plane| self.sao[plane]).for_each(|plane| self.write_sao(writer, plane, ctu.sao[plane]));
            }
        }
        for plane in (0..3).filter(|&plane| self.alf_choices[plane] > 0) {
            let context = ctx::ALF_CTB_FLAG + 3 * plane + count([left, above], |ctu| ctu.alf[plane]);
            writer.bin(context, ctu.alf[plane].is_some());
            if let Some(choice) = ctu.alf[plane] {
                self.write_alf_choice(writer, plane, choice);
            }
        }
        for chroma in (0..2).filter(|&chroma| self.cross_component_choices[chroma] > 0) {
            let context = CROSS_COMPONENT[chroma] + count([left, above], |ctu| ctu.cross_component[chroma]);
            writer.bin(context, ctu.cross_component[chroma].is_some());
            if let Some(choice) = ctu.cross_component[chroma] {
                writer.bypass_unary(choice.into(), u32::from(self.cross_component_choices[chroma]) - 1);
            }
        }
    }

    fn read_sao(&self, reader: &mut Reader<'_>) -> [Sao; 3] {
        let mut planes = [Sao::default(); 3];
        for plane in (0..3).filter(|&plane| self.sao[plane]) {
            let mut kind = match plane {
                2 => planes[1].kind,
                _ if !reader.bin(ctx::SAO_TYPE_IDX) => SaoKind::Off,
                _ if reader.bypass() => SaoKind::Edge(0),
                _ => SaoKind::Band(0),
            };
            if kind == SaoKind::Off {
                continue;
            }
            let mut offsets = [(); 4].map(|()| reader.bypass_unary(self.max_offset()) as i8);
            if let SaoKind::Band(first) = &mut kind {
                offsets = offsets.map(|offset| if offset != 0 && reader.bypass() { -offset } else { offset });
                *first = reader.bypass_bits(5) as u8;
            } else {
                offsets = [offsets[0], offsets[1], -offsets[2], -offsets[3]];
                if plane < 2 {
                    kind = SaoKind::Edge(reader.bypass_bits(2) as u8);
                }
            }
            planes[plane] = Sao { kind, offsets };
        }
        planes
    }

    fn write_sao(&self, writer: &mut impl BinWriter, plane: usize, sao: Sao) {
        if plane < 2 {
            writer.bin(ctx::SAO_TYPE_IDX, sao.kind != SaoKind::Off);
        }
        if sao.kind == SaoKind::Off {
            return;
        }
        if plane < 2 {
            writer.bypass(matches!(sao.kind, SaoKind::Edge(_)));
        }
        sao.offsets.iter().for_each(|offset| writer.bypass_unary(offset.unsigned_abs().into(), self.max_offset()));
        match sao.kind {
            SaoKind::Band(first) => {
                sao.offsets.iter().filter(|&&offset| offset != 0).for_each(|&offset| writer.bypass(offset < 0));
                writer.bypass_bits(first.into(), 5);
            }
            SaoKind::Edge(class) if plane < 2 => writer.bypass_bits(class.into(), 2),
            _ => {}
        }
    }

    fn read_alf_choice(&self, reader: &mut Reader<'_>, plane: usize) -> u8 {
        let last = self.alf_choices[plane] - 1;
        if plane > 0 {
            (0..last).find(|_| !reader.bin(ctx::ALF_CTB_FILTER_ALT_IDX + plane - 1)).unwrap_or(last)
        } else if last >= FIXED_SET_COUNT && reader.bin(ctx::ALF_USE_APS_FLAG) {
            FIXED_SET_COUNT + reader.truncated_binary((last - FIXED_SET_COUNT).into()) as u8
        } else {
            reader.bypass_bits(4) as u8
        }
    }

    fn write_alf_choice(&self, writer: &mut impl BinWriter, plane: usize, choice: u8) {
        let last = self.alf_choices[plane] - 1;
        if plane > 0 {
            (0..last.min(choice + 1)).for_each(|bin| writer.bin(ctx::ALF_CTB_FILTER_ALT_IDX + plane - 1, bin < choice));
            return;
        }
        if last >= FIXED_SET_COUNT {
            writer.bin(ctx::ALF_USE_APS_FLAG, choice >= FIXED_SET_COUNT);
        }
        match choice.checked_sub(FIXED_SET_COUNT) {
            Some(set) => writer.truncated_binary(set.into(), (last - FIXED_SET_COUNT).into()),
            None => writer.bypass_bits(choice.into(), 4),
        }
    }
}

const CROSS_COMPONENT: [usize; 2] = [ctx::ALF_CTB_CC_CB_IDC, ctx::ALF_CTB_CC_CR_IDC];

/// How many neighbours use a filter, which selects the context of its flag.
fn count(neighbours: [Option<&CtuFilters>; 2], filter: impl Fn(&CtuFilters) -> Option<u8>) -> usize {
    neighbours.into_iter().flatten().filter_map(filter).count()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cabac::{Contexts, Writer};

    fn random(rng: &mut fastrand::Rng, syntax: &FilterSyntax) -> CtuFilters {
        let mut kinds = [rng.u8(..6); 3];
        kinds[0] = rng.u8(..6);
        let max = syntax.max_offset() as i8;
        let sao = kinds.map(|kind| match kind {
            4 => Sao::default(),
            5 => Sao { kind: SaoKind::Band(rng.u8(..32)), offsets: [(); 4].map(|()| rng.i8(-max..=max)) },
            _ => Sao { kind: SaoKind::Edge(kind), offsets: [1, 1, -1, -1].map(|sign| sign * rng.i8(0..=max)) },
        });
        let mut choose = |choices: u8| rng.u8(..=choices).checked_sub(1);
        CtuFilters {
            sao,
            alf: syntax.alf_choices.map(&mut choose),
            cross_component: syntax.cross_component_choices.map(choose),
        }
    }

    #[test]
    fn what_is_written_is_read() {
        let mut rng = fastrand::Rng::with_seed(1);
        for (bit_depth, alf_choices, cross_component_choices) in
            [(8, [16, 1, 0], [0, 1]), (10, [17, 2, 2], [4, 2]), (12, [23, 8, 8], [3, 0])]
        {
            let syntax = FilterSyntax { bit_depth, sao: [true; 3], alf_choices, cross_component_choices };
            let mut ctus: Vec<_> = (0..200).map(|_| random(&mut rng, &syntax)).collect();
            (ctus[10].sao, ctus[20].sao) = (ctus[9].sao, ctus[18].sao);
            let neighbour = |index: usize, back: usize| index.checked_sub(back).map(|index| &ctus[index]);
            let mut writer = Writer::new(Contexts::new(0, 30));
            for (index, ctu) in ctus.iter().enumerate() {
                syntax.write(&mut writer, ctu, neighbour(index, 1), neighbour(index, 2));
            }
            let data = writer.finish();
            let mut reader = Reader::new(&data, Contexts::new(0, 30));
            for (index, ctu) in ctus.iter().enumerate() {
                assert_eq!(syntax.read(&mut reader, neighbour(index, 1), neighbour(index, 2)), *ctu);
            }
        }
    }
}
