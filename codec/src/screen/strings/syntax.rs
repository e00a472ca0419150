//! The bands and pieces of a string unit.

use super::map::MapCoder;
use super::tracker::{Outline, StringState};
use super::vectors::{Coded, Vectors};
use super::{Bins, Origin, Paint, Palette, Piece, SIDE, StringSite, StringUnit};
use crate::cabac::ctx;
use crate::picture::Area;
use crate::{Error, Result};

/// How a piece was told, which sets the contexts of its width and of the next piece.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    /// There is none before the first of a band.
    Start,
    Fill,
    Map,
    /// A copy with the vector of the piece above it; with another that is known; and with a new one.
    Above,
    Known,
    New,
}

/// Codes a unit band by band.
pub struct UnitCoder<'a> {
    site: &'a StringSite,
    memory: StringState,
    /// So far. Its bottom starts as that of the unit above.
    outline: Outline,
    /// The first row and the first piece of the next band.
    top: i32,
    next: usize,
}

impl<'a> UnitCoder<'a> {
    /// Codes `from_above`, where there is a choice.
    pub fn new(bins: &mut impl Bins, site: &'a StringSite, from_above: bool) -> Self {
        let memory = match &site.memories {
            [Some(_), Some(_)] => &site.memories[usize::from(bins.flag(ctx::STRING_FROM_ABOVE, from_above))],
            [Some(_), None] => &site.memories[0],
            _ => &site.memories[1],
        };
        let fresh =
            || StringState { maps: MapCoder::new(Palette::new(site.format)), vectors: Vectors::new(site.references) };
        let bottom = site.above.as_ref().map_or([None; SIDE], |above| above.bottom);
        let outline = Outline { right: [None; SIDE], bottom, band_ends: 0 };
        Self { site, memory: memory.as_deref().cloned().unwrap_or_else(fresh), outline, top: site.ctu.y, next: 0 }
    }

    pub(super) fn code(mut self, bins: &mut impl Bins, unit: &mut StringUnit) -> Result<(Outline, StringState)> {
        while self.top < self.site.ctu.bottom() {
            self.code_band(bins, unit)?;
        }
        Ok((self.outline, self.memory))
    }

    pub fn palette(&self) -> &Palette {
        &self.memory.maps.palette
    }

    pub fn vectors(&self) -> &Vectors {
        &self.memory.vectors
    }

    /// By column of the unit, the vector just above the next band.
    pub fn above(&self) -> &[Option<Origin>] {
        &self.outline.bottom[..self.site.ctu.width as usize]
    }

    /// The vector that ends at the middle of a band's left side.
    pub fn left(&self, band: Area) -> Option<Origin> {
        self.site.left.as_ref()?.right[(band.y + band.height / 2) as usize % SIDE]
    }

    /// Codes the next band of `unit`, or reads one onto its end.
    pub fn code_band<B: Bins>(&mut self, bins: &mut B, unit: &mut StringUnit) -> Result<()> {
        let wanted = unit.pieces.get(self.next).map_or(0, |piece| piece.area.height);
        let band = Area { y: self.top, height: self.code_height(bins, wanted), ..self.site.ctu };
        let mut rest = band;
        let mut kind = Kind::Start;
        while rest.width > 0 {
            let mut piece = unit.pieces.get(self.next).copied().unwrap_or(Piece { area: rest, paint: Paint::Fill(0) });
            kind = self.code_paint(bins, &mut piece.paint, rest, kind);
            piece.area = Area { width: self.code_width(bins, piece.area.width, rest, kind), ..rest };
            let (width, height) = piece.area.size();
            let mut vector = None;
            match &mut piece.paint {
                &mut Paint::Copy(origin) => {
                    let reach = self.site.reach(band, origin);
                    if rest.x < reach.start || piece.area.right() > reach.end {
                        return Err(Error::invalid(
                            "a string copies samples that are outside the picture or not coded",
                        ));
                    }
                    vector = Some(origin);
                }
                Paint::Map(start) => {
                    if B::READS {
                        *start = unit.map.len() as u16;
                        unit.map.resize(unit.map.len() + width * height, 0);
                    }
                    let map = &mut unit.map[..usize::from(*start) + width * height];
                    self.memory.maps.code(bins, map, usize::from(*start), width, &unit.repeats);
                }
                Paint::Fill(_) => {}
            }
            self.outline.bottom[rest.x as usize % SIDE..][..width].fill(vector);
            self.outline.right[rest.y as usize % SIDE..][..height].fill(vector);
            unit.pieces.extend(B::READS.then_some(piece));
            self.next += 1;
            rest = Area { x: piece.area.right(), width: rest.width - piece.area.width, ..rest };
        }
        self.top = band.bottom();
        self.outline.band_ends |= 1 << ((self.top - 1) as usize % SIDE);
        Ok(())
    }

    fn code_height(&self, bins: &mut impl Bins, height: i32) -> i32 {
        let rest = self.site.ctu.bottom() - self.top;
        let ends = self.site.left.as_ref().map_or(0, |left| left.band_ends >> (self.top as usize % SIDE));
        let beside = ends.trailing_zeros() as i32 + 1;
        if beside < rest && bins.flag(ctx::STRING_BAND_AS_LEFT, height == beside) {
            beside
        } else if rest == 1
            || bins
                .flag(ctx::STRING_LAST_BAND + usize::from(rest > 24) + 2 * usize::from(beside == rest), height == rest)
        {
            rest
        } else {
            bins.number(ctx::STRING_BAND_HEIGHT, 5, height as u32, rest as u32 - 1) as i32
        }
    }

    fn code_paint(&mut self, bins: &mut impl Bins, paint: &mut Paint, rest: Area, before: Kind) -> Kind {
        let wanted = if let Paint::Copy(origin) = *paint { Some(origin) } else { None };
        let left = self.left(rest).filter(|_| before == Kind::Start);
        let above = self.outline.bottom[rest.x as usize % SIDE];
        let above_context =
            ctx::STRING_AS_ABOVE + 2 * usize::from(rest.y == self.site.ctu.y) + usize::from(before == Kind::Above);
        let (coded, kind) = if let Some(left) = left
            && bins.flag(ctx::STRING_AS_LEFT, wanted == Some(left))
        {
            (Coded(left, [0; 2]), if above == Some(left) { Kind::Above } else { Kind::Known })
        } else if let Some(above) = above.filter(|_| above != left)
            && bins.flag(above_context, wanted == Some(above))
        {
            (Coded(above, [0; 2]), Kind::Above)
        } else if bins.flag(ctx::STRING_IS_COPY + (before as usize).min(3), wanted.is_some()) {
            let origin = wanted.unwrap_or(Origin::STILL);
            let coded = self.memory.vectors.code(bins, origin, self.site.references, before == Kind::Start);
            let kind = if coded.1 == [0; 2] { Kind::Known } else { Kind::New };
            (coded, kind)
        } else if bins.flag(ctx::STRING_IS_MAP + (before as usize).min(3), matches!(paint, Paint::Map(_))) {
            *paint = if let Paint::Map(_) = paint { *paint } else { Paint::Map(0) };
            return Kind::Map;
        } else {
            let palette = &mut self.memory.maps.palette;
            let colour = if let Paint::Fill(colour) = *paint { colour } else { 0 };
            *paint = Paint::Fill(palette.code(bins, colour, &[], ctx::STRING_FILL_LEADER, palette.colours()[0]));
            return Kind::Fill;
        };
        self.memory.vectors.learn(&coded);
        *paint = Paint::Copy(coded.0);
        kind
    }

    fn code_width(&self, bins: &mut impl Bins, width: i32, rest: Area, kind: Kind) -> i32 {
        if kind == Kind::Above {
            let above = &self.above()[rest.x as usize % SIDE..];
            let run = above.iter().take_while(|&&vector| vector == above[0]).count() as i32;
            if run < rest.width && bins.flag(ctx::STRING_WIDTH_AS_ABOVE, width == run) {
                return run;
            }
        }
        let room = usize::from(rest.width > 10) + usize::from(rest.width > 28);
        if rest.width == 1 || bins.flag(ctx::STRING_LAST_PIECE + 3 * (kind as usize - 1) + room, width == rest.width) {
            return rest.width;
        }
        let context = ctx::STRING_WIDTH + 5 * usize::from(matches!(kind, Kind::Map | Kind::New));
        bins.number(context, 5, width as u32, rest.width as u32 - 1) as i32
    }
}
