//! Random coding trees against a plain map of what is coded.

use super::*;
use crate::ChromaFormat;
use crate::block::{Intra, Neighbours, Prediction, Split, Tree};
use crate::picture::Area;

struct Walk {
    rules: Rules,
    seed: u32,
    /// For luma and chroma, by row and column of the 4x4 grid.
    coded: [[[bool; 64]; 64]; 2],
}

impl Walk {
    fn pick(&mut self, choices: usize) -> usize {
        self.seed = self.seed.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        (self.seed >> 16) as usize % choices
    }

    fn node(&mut self, node: Node) {
        let splits: Vec<_> = node.allowed(&self.rules).iter().collect();
        let split = splits[self.pick(splits.len())];
        if split == Split::None {
            let unit = node.unit(Prediction::Intra(Intra::default()), 0);
            if node.tree != Tree::Luma && self.rules.modes(&node).intra {
                let chroma = node.area.in_plane(self.rules.chroma, 1);
                assert!(chroma.width >= 4 && chroma.samples() >= 16, "{node:?}");
            }
            return Tiling::of(&self.rules, &unit)
                .parts()
                .for_each(|part| self.code(node.tree, part.area, part.neighbours));
        }
        let mode_type = match node.constraint(&self.rules, split) {
            Constraint::Fixed(mode_type) => mode_type,
            Constraint::Coded => [ModeType::Inter, ModeType::Intra][self.pick(2)],
        };
        node.children(&self.rules, split, mode_type)
            .chain(node.shared_chroma(mode_type))
            .for_each(|node| self.node(node));
    }

    fn code(&mut self, tree: Tree, area: Area, neighbours: Neighbours) {
        assert_eq!(area.intersect(self.rules.picture), area);
        assert!(area.width.max(area.height) <= self.rules.max_transform);
        let channels = match tree {
            Tree::Single => 0..2,
            Tree::Luma => 0..1,
            Tree::Chroma => 1..2,
        };
        for coded in &mut self.coded[channels] {
            let above = (-4..2 * area.width).step_by(4).map(|x| (area.x + x, area.y - 1));
            let left = (0..2 * area.height).step_by(4).map(|y| (area.x - 1, area.y + y));
            for (x, y) in above.chain(left) {
                let expected = self.rules.picture.contains(x, y) && coded[y as usize / 4][x as usize / 4];
                assert_eq!(neighbours.has(area, x, y), expected, "({x}, {y}) beside {area:?}");
            }
            let cells = area.in_cells();
            for row in &mut coded[cells.y as usize..cells.bottom() as usize] {
                let row = &mut row[cells.x as usize..cells.right() as usize];
                assert!(!row.contains(&true), "{area:?} is coded twice");
                row.fill(true);
            }
        }
    }
}

#[test]
fn units_cover_the_picture_once_and_know_their_neighbours() {
    for seed in 0..48 {
        let ctu_size = 32 << (seed % 3);
        let dual_tree = seed & 4 == 0;
        let limits = rules::SplitLimits { min_quad: 16, max_binary: ctu_size, max_ternary: 64, max_depth: 4 };
        let rules = Rules {
            picture: Area::new(0, 0, 216, 168),
            chroma: [ChromaFormat::Yuv420, ChromaFormat::Yuv422, ChromaFormat::Yuv444][seed as usize / 16],
            ctu_size,
            min_size: 4,
            dual_tree,
            split_limits: [limits; 2],
            references: [u8::from(!dual_tree), 0],
            asymmetric_depth: (seed % 5) as u8,
            max_transform: 32 << (seed & 1),
            ..Rules::default()
        };
        let mut walk = Walk { rules: rules.clone(), seed, coded: [[[false; 64]; 64]; 2] };
        for y in (0..168).step_by(ctu_size as usize) {
            for x in (0..216).step_by(ctu_size as usize) {
                let ctu = Area::new(x, y, ctu_size, ctu_size);
                Node::roots(&rules, ctu, Neighbours::of_ctu(ctu, rules.picture, false))
                    .for_each(|root| walk.node(root));
            }
        }
        assert_eq!(walk.coded.iter().flatten().flatten().filter(|&&coded| coded).count(), 2 * 54 * 42);
    }
}

#[test]
fn a_qp_delta_reaches_every_qp_within_its_range() {
    let rules = Rules { bit_depth: 10, ..Rules::default() };
    for (from, to) in (-12..64).flat_map(|from| (-12..64).map(move |to| (from, to))) {
        let mut state = QpState::new(&Rules { slice_qp: from, ..rules.clone() });
        let delta = state.delta_to(&rules, to);
        state.apply_delta(&rules, delta);
        assert_eq!(state.qp, to);
        assert!((-38..38).contains(&delta));
    }
}
