//! A node of the coding tree and its splits (H.266 6.4.1 to 6.4.3, 7.3.11.3 and 7.3.11.4).

use super::Rules;
use crate::ChromaFormat;
use crate::block::Direction::{self, Horizontal, Vertical};
use crate::block::{CodingUnit, Neighbours, Prediction, Split, TransformMode, Tree};
use crate::picture::Area;

/// The side of the square that hardware works on at a time. No unit may lie partly in one and partly outside.
const PIPELINE_SIZE: i32 = 64;

/// `modeType`: small blocks that share one chroma block are all inter or all not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ModeType {
    All,
    Inter,
    /// Intra, palette or block copy.
    Intra,
}

/// The mode type of a node's children (`modeTypeCondition`).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Constraint {
    Fixed(ModeType),
    /// `non_inter_flag` chooses between [`ModeType::Intra`] and [`ModeType::Inter`].
    Coded,
}

/// A set of splits, in which [`Split::None`] counts as one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Splits(u8);

impl Splits {
    const ORDER: [Split; 10] = [
        Split::None,
        Split::Quad,
        Split::Binary(Horizontal),
        Split::Binary(Vertical),
        Split::Ternary(Horizontal),
        Split::Ternary(Vertical),
        Split::Asymmetric { direction: Horizontal, small_first: true },
        Split::Asymmetric { direction: Horizontal, small_first: false },
        Split::Asymmetric { direction: Vertical, small_first: true },
        Split::Asymmetric { direction: Vertical, small_first: false },
    ];

    #[inline]
    const fn bit(split: Split) -> u8 {
        match split {
            Split::None => 1,
            Split::Quad => 2,
            Split::Binary(direction) => 4 << direction as u8,
            Split::Ternary(direction) => 16 << direction as u8,
            Split::Asymmetric { direction, .. } => 64 << direction as u8,
        }
    }

    #[inline]
    pub const fn with(self, split: Split, member: bool) -> Self {
        Self(self.0 & !Self::bit(split) | (Self::bit(split) * member as u8))
    }

    #[inline]
    pub const fn has(self, split: Split) -> bool {
        self.0 & Self::bit(split) != 0
    }

    /// How many of the binary and the ternary split in `direction` are in the set.
    #[inline]
    pub const fn count(self, direction: Direction) -> usize {
        self.has(Split::Binary(direction)) as usize + self.has(Split::Ternary(direction)) as usize
    }

    /// Whether it holds the horizontal asymmetric splits, and the vertical ones.
    #[inline]
    pub const fn asymmetric(self) -> [bool; 2] {
        [self.0 & 64 != 0, self.0 & 128 != 0]
    }

    /// Whether it holds a binary or ternary split.
    #[inline]
    pub const fn has_multi_type(self) -> bool {
        self.0 >= 4
    }

    /// Whether it holds anything but [`Split::None`].
    #[inline]
    pub const fn divides(self) -> bool {
        self.0 >= 2
    }

    pub fn iter(self) -> impl Iterator<Item = Split> {
        Self::ORDER.into_iter().filter(move |&split| self.has(split))
    }
}

impl Split {
    /// The parts of `whole`, in coding order.
    #[inline(always)]
    pub fn parts(self, whole: Area) -> impl Iterator<Item = Area> {
        // Left, top, width and height in quarters.
        let parts: &[[u8; 4]] = match self {
            Split::None => &[],
            Split::Quad => &[[0, 0, 2, 2], [2, 0, 2, 2], [0, 2, 2, 2], [2, 2, 2, 2]],
            Split::Binary(Horizontal) => &[[0, 0, 4, 2], [0, 2, 4, 2]],
            Split::Binary(Vertical) => &[[0, 0, 2, 4], [2, 0, 2, 4]],
            Split::Ternary(Horizontal) => &[[0, 0, 4, 1], [0, 1, 4, 2], [0, 3, 4, 1]],
            Split::Ternary(Vertical) => &[[0, 0, 1, 4], [1, 0, 2, 4], [3, 0, 1, 4]],
            Split::Asymmetric { direction: Horizontal, small_first: true } => &[[0, 0, 4, 1], [0, 1, 4, 3]],
            Split::Asymmetric { direction: Horizontal, small_first: false } => &[[0, 0, 4, 3], [0, 3, 4, 1]],
            Split::Asymmetric { direction: Vertical, small_first: true } => &[[0, 0, 1, 4], [1, 0, 3, 4]],
            Split::Asymmetric { direction: Vertical, small_first: false } => &[[0, 0, 3, 4], [3, 0, 1, 4]],
        };
        let (across, down) = (whole.width >> 2, whole.height >> 2);
        parts.iter().map(move |part| {
            let [x, y, width, height] = part.map(i32::from);
            Area::new(whole.x + x * across, whole.y + y * down, width * across, height * down)
        })
    }
}

/// How far the splits above a node of a separate chroma tree permit cross-component prediction (8.4.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum CclmPermit {
    Root,
    Half,
    Allowed,
    Barred,
}

/// A node of the coding tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Node {
    /// In luma samples. It may reach past the picture, and must then be split.
    pub area: Area,
    pub neighbours: Neighbours,
    pub tree: Tree,
    pub mode_type: ModeType,
    /// `cqtDepth`.
    pub quad_depth: u8,
    /// The split of its parent.
    made_by: Split,
    /// `mttDepth`.
    pub multi_type_depth: u8,
    /// Whether a quantisation group starts here, for the QP delta and for the chroma QP offset.
    pub opens_group: [bool; 2],
    /// `depthOffset`: splits that the picture's edge forced.
    edge_depth: u8,
    /// `cbSubdiv`.
    subdivision: u8,
    /// The middle of a ternary split may not be halved the same way, since two binary splits do that.
    middle_of: Option<Direction>,
    cross_component: CclmPermit,
}

/// An iterator of its own, since adapters are not inlined and would pass each node through memory.
struct Children<Parts> {
    parent: Node,
    first: Node,
    picture: Area,
    parts: Parts,
}

impl<Parts: Iterator<Item = (usize, Area)>> Iterator for Children<Parts> {
    type Item = Node;

    #[inline(always)]
    fn next(&mut self) -> Option<Node> {
        loop {
            let (index, area) = self.parts.next()?;
            if area.x < self.picture.width && area.y < self.picture.height {
                let neighbours = self.parent.neighbours.of_part(self.parent.area, area, self.picture);
                let mut child = Node { area, neighbours, ..self.first };
                if let (Split::Ternary(direction), 1) = (child.made_by, index) {
                    child.subdivision -= 1;
                    child.middle_of = Some(direction);
                }
                return Some(child);
            }
        }
    }
}

impl Node {
    /// The trees of a CTU in coding order: one, or with dual trees luma then chroma for each 64x64 square.
    ///
    /// `ctu` has the full CTU size, also at the picture's edge.
    pub fn roots(rules: &Rules, ctu: Area, neighbours: Neighbours) -> impl Iterator<Item = Self> + use<> {
        let picture = rules.picture;
        let limits = rules.group_subdivision;
        let dual = rules.dual_tree;
        let depth = u8::from(dual && ctu.width > PIPELINE_SIZE);
        let size = ctu.width >> depth;
        (0..(1 + i32::from(dual)) << (2 * depth)).filter_map(move |index| {
            let area = Area::new(ctu.x + (index >> 1 & 1) * size, ctu.y + (index >> 2) * size, size, size);
            let tree = if dual { [Tree::Luma, Tree::Chroma][index as usize % 2] } else { Tree::Single };
            let opens = |limit: Option<u8>| limit.is_some_and(|limit| index < 2 || 2 * depth <= limit);
            picture.contains(area.x, area.y).then(|| Self {
                area,
                neighbours: neighbours.of_part(ctu, area, picture),
                tree,
                mode_type: ModeType::All,
                quad_depth: depth,
                made_by: if depth > 0 { Split::Quad } else { Split::None },
                multi_type_depth: 0,
                opens_group: [opens(limits[0]) && tree != Tree::Chroma, opens(limits[1]) && tree != Tree::Luma],
                edge_depth: 0,
                subdivision: 2 * depth,
                middle_of: None,
                cross_component: match tree == Tree::Chroma && size == PIPELINE_SIZE {
                    true => CclmPermit::Root,
                    false => CclmPermit::Allowed,
                },
            })
        })
    }

    /// The splits that may be coded here; never empty.
    #[inline(always)]
    pub fn allowed(&self, rules: &Rules) -> Splits {
        let Area { width, height, .. } = self.area;
        let chroma = self.tree == Tree::Chroma;
        if chroma && self.mode_type == ModeType::Intra || matches!(self.made_by, Split::Asymmetric { .. }) {
            return Splits::default().with(Split::None, true);
        }
        let limits = &rules.split_limits[usize::from(chroma)];
        let (past_right, past_bottom) =
            (self.area.right() > rules.picture.width, self.area.bottom() > rules.picture.height);
        let inside = !(past_right | past_bottom);
        // No part may be a 4x4 inter block, or an intra chroma block of under 16 samples or 4 columns.
        let (shift_x, shift_y) = rules.chroma.shift(usize::from(chroma));
        let min_samples = if self.mode_type == ModeType::Inter { 32 } else { 16 << (shift_x + shift_y) };
        let min_width = rules.min_size.max(4 << shift_x);
        let longest = width.max(height);
        let samples = width * height;

        let quad = (self.multi_type_depth == 0) & (width > limits.min_quad) & (width > 4 << shift_x);
        let deeper = self.multi_type_depth < limits.max_depth + self.edge_depth;
        let binary = deeper & (longest <= limits.max_binary) & (samples >= 2 * min_samples);
        let ternary =
            deeper & inside & (longest <= limits.max_ternary.min(PIPELINE_SIZE)) & (samples >= 4 * min_samples);
        let (wide, tall) = (width > PIPELINE_SIZE, height > PIPELINE_SIZE);
        let stacks = (height > rules.min_size)
            & (self.middle_of != Some(Horizontal))
            & !(wide & (!tall | past_bottom))
            & (!past_right | past_bottom & (width <= limits.min_quad));
        let columns =
            (width > min_width) & (self.middle_of != Some(Vertical)) & !(tall & (!wide | past_right)) & !past_bottom;

        let splits = Splits::default()
            .with(Split::None, inside)
            .with(Split::Binary(Horizontal), binary & stacks)
            .with(Split::Binary(Vertical), binary & columns)
            .with(Split::Ternary(Horizontal), ternary & (height > 2 * rules.min_size))
            .with(Split::Ternary(Vertical), ternary & (width > 2 * min_width));
        let splits = splits.with(Split::Quad, quad | (splits == Splits::default()));
        if self.multi_type_depth < rules.asymmetric_depth { self.with_asymmetric(rules, splits) } else { splits }
    }

    /// Their flag follows `split_qt_flag`, so they are allowed only beside a binary or ternary split.
    #[inline]
    fn with_asymmetric(&self, rules: &Rules, splits: Splits) -> Splits {
        let Area { width, height, .. } = self.area;
        let fits = splits.has(Split::None)
            && splits.has_multi_type()
            && self.tree != Tree::Chroma
            && width.min(height) >= 8
            && width.max(height) <= rules.max_transform;
        let split = |direction| Split::Asymmetric { direction, small_first: true };
        splits
            .with(split(Horizontal), fits && height >= 4 * rules.min_size)
            .with(split(Vertical), fits && width >= 4 * rules.min_size)
    }

    /// Where `split` would leave chroma blocks too small for intra prediction, it restricts the modes (7.4.12.4).
    #[inline(always)]
    pub fn constraint(&self, rules: &Rules, split: Split) -> Constraint {
        let subsampled = matches!(rules.chroma, ChromaFormat::Yuv420 | ChromaFormat::Yuv422);
        if self.tree != Tree::Single || self.mode_type != ModeType::All || !subsampled {
            return Constraint::Fixed(self.mode_type);
        }
        let smallest = self.area.samples() >> if matches!(split, Split::Binary(_)) { 1 } else { 2 };
        let narrow = match split {
            Split::Binary(Vertical) => self.area.width == 8,
            Split::Ternary(Vertical) | Split::Asymmetric { direction: Vertical, .. } => self.area.width == 16,
            _ => false,
        };
        let small = narrow || (smallest == 32 && rules.chroma == ChromaFormat::Yuv420);
        if smallest == 16 || (small && rules.is_intra()) {
            Constraint::Fixed(ModeType::Intra)
        } else if small {
            Constraint::Coded
        } else {
            Constraint::Fixed(ModeType::All)
        }
    }

    /// The parts of a split that lie in the picture, in coding order. Follow them with [`Self::shared_chroma`].
    #[inline(always)]
    pub fn children(&self, rules: &Rules, split: Split, mode_type: ModeType) -> impl Iterator<Item = Self> + use<> {
        Children {
            parent: *self,
            first: self.descend(rules, split, mode_type),
            picture: rules.picture,
            parts: split.parts(self.area).enumerate(),
        }
    }

    /// What the children of a split have in common.
    #[inline(always)]
    fn descend(&self, rules: &Rules, split: Split, mode_type: ModeType) -> Self {
        let mut child = Self { mode_type, made_by: split, middle_of: None, ..*self };
        if mode_type == ModeType::Intra {
            child.tree = Tree::Luma;
        }
        child.subdivision += if matches!(split, Split::Binary(_)) { 1 } else { 2 };
        child.opens_group =
            [0, 1].map(|group| self.opens_group[group] && Some(child.subdivision) <= rules.group_subdivision[group]);
        if split == Split::Quad {
            (child.quad_depth, child.multi_type_depth, child.edge_depth) = (self.quad_depth + 1, 0, 0);
        } else {
            child.multi_type_depth += 1;
            child.edge_depth +=
                u8::from(self.area.right() > rules.picture.width || self.area.bottom() > rules.picture.height);
        }
        child.cross_component = match (self.cross_component, split) {
            (CclmPermit::Root, Split::Binary(Horizontal)) => CclmPermit::Half,
            (CclmPermit::Root, Split::Quad)
            | (CclmPermit::Half, Split::Binary(Vertical))
            | (CclmPermit::Allowed, _) => CclmPermit::Allowed,
            _ => CclmPermit::Barred,
        };
        child
    }

    /// The one chroma unit that follows children of `mode_type`, if they carry luma alone (a local dual tree).
    #[inline]
    pub fn shared_chroma(&self, mode_type: ModeType) -> Option<Self> {
        (self.mode_type == ModeType::All && mode_type == ModeType::Intra).then_some(Self {
            tree: Tree::Chroma,
            mode_type,
            opens_group: [false, self.opens_group[1]],
            ..*self
        })
    }

    /// The binary and ternary splits above it that the picture's edge did not force.
    #[inline]
    pub fn chosen_depth(&self) -> u8 {
        self.multi_type_depth - self.edge_depth
    }

    pub(super) fn splits_permit_cclm(&self) -> bool {
        self.cross_component != CclmPermit::Barred
    }

    /// This node as a unit without a residual.
    #[inline(always)]
    pub fn unit(&self, prediction: Prediction, qp: i8) -> CodingUnit {
        CodingUnit {
            area: self.area,
            tree: self.tree,
            neighbours: self.neighbours,
            quad_depth: self.quad_depth,
            made_by: self.made_by,
            qp,
            chroma_qp_offset: [0; 3],
            skip: false,
            prediction,
            transform: TransformMode::default(),
            transform_units: 0..0,
        }
    }
}
