//! The choice of a palette's indices and runs, by a trellis along the scan.
//!
//! Three paths survive each sample: one in a run that copies the previous line, and the two best in runs of one index.
//! A sample may take an index that is not its nearest, where that keeps a run going.

use crate::block::{MAX_PALETTE, PaletteBlock};
use crate::cabac::{BinWriter, Costs, ctx};
use crate::screen::palette::{PaletteLayout, TraverseScan, run_context};

const ABOVE: usize = 0;
const DEAD: Path = Path { cost: f32::INFINITY, length: 0, link: PathLink { byte: 0, from: 0 }, signature: 0 };

/// What each index costs a sample of one colour, in error and escape values.
pub struct Prices {
    pub costs: [f32; MAX_PALETTE + 1],
    pub best: u8,
}

/// A path's byte of the map at one sample, and the path that it continues.
#[derive(Clone, Copy, Default)]
struct PathLink {
    byte: u8,
    from: u8,
}

#[derive(Clone, Copy)]
struct Path {
    cost: f32,
    /// Of its current run, less one, up to 4.
    length: u8,
    link: PathLink,
    /// A hash of its indices in this line.
    signature: u32,
}

impl Path {
    #[inline(always)]
    fn index(&self) -> u8 {
        self.link.byte & PaletteBlock::INDEX
    }

    #[inline(always)]
    fn or(self, other: Self) -> Self {
        std::hint::select_unpredictable(other.cost < self.cost, other, self)
    }

    /// One sample further, as path `from`.
    #[inline(always)]
    fn extend(&self, from: usize, byte: u8, cost: f32) -> Self {
        Self {
            cost: self.cost + cost,
            length: if byte & PaletteBlock::RUN_START != 0 { 0 } else { (self.length + 1).min(4) },
            link: PathLink { byte, from: from as u8 },
            signature: self.signature.rotate_left(5).wrapping_add((byte & PaletteBlock::INDEX).into()),
        }
    }
}

/// The bits of the syntax of runs.
struct RunRates {
    /// By whether a run copies and by its length: to end it, and to go on.
    run: [[[f32; 2]; 8]; 2],
    copy_above: [f32; 2],
    /// Of an index after the first, less one if it is above the excluded one.
    index: [f32; MAX_PALETTE + 1],
}

impl RunRates {
    fn new(costs: &Costs, max_index: u32) -> Self {
        let flag = |context| [costs.bits(context, false), costs.bits(context, true)];
        let mut index = [f32::INFINITY; MAX_PALETTE + 1];
        (0..max_index)
            .for_each(|value| index[value as usize] = costs.count(|w| w.truncated_binary(value, max_index - 1)));
        let run = [false, true].map(|copies| std::array::from_fn(|length| flag(run_context(copies, length + 1))));
        Self { run, copy_above: flag(ctx::COPY_ABOVE_PALETTE_INDICES_FLAG), index }
    }

    /// Of a run of `index` where a run of `excluded` cannot start.
    #[inline(always)]
    fn start(&self, index: u8, excluded: u8) -> f32 {
        if index == excluded { f32::INFINITY } else { self.index[usize::from(index - u8::from(index > excluded)) % 32] }
    }
}

#[derive(Default)]
pub struct Runs {
    /// For each colour of the block.
    pub prices: Vec<Prices>,
    links: Vec<[PathLink; 3]>,
    /// The colours in scan order.
    scanned: Vec<u8>,
    /// The best map and the one being tried.
    maps: [Vec<u8>; 2],
}

impl Runs {
    pub fn map(&self) -> &[u8] {
        &self.maps[0]
    }

    /// Chooses the scan and the map for `samples`, which are colours in raster order, and returns their cost.
    ///
    /// A transposed scan takes `turn` more bits. Unless `both` are tried, the one along fewer changes is taken.
    pub fn choose(
        &mut self,
        block: &mut PaletteBlock,
        layout: &PaletteLayout,
        samples: &[u8],
        costs: &Costs,
        turn: f32,
        both: bool,
    ) -> f32 {
        if block.max_index() == 0 {
            self.maps[0].clear();
            self.maps[0].resize(samples.len(), 0);
            return samples.iter().map(|&colour| self.prices[usize::from(colour)].costs[0]).sum();
        }
        let changes = |distance: usize| samples.iter().zip(&samples[distance..]).filter(|(a, b)| a != b).count();
        let likelier = changes(layout.width) < changes(1);
        let rates = RunRates::new(costs, block.max_index());
        let mut least = f32::INFINITY;
        for transposed in [likelier, !likelier].into_iter().take(1 + usize::from(both)) {
            let scan = layout.scan(transposed);
            self.scanned.clear();
            self.scanned.extend(
                (0..samples.len()).map(|position| scan.place(position)).map(|(x, y)| samples[y * layout.width + x]),
            );
            let first = self.prices[usize::from(self.scanned[0])].best;
            let extra = costs.count(|w| w.truncated_binary(first.into(), block.max_index()))
                + if transposed { turn } else { 0.0 };
            let cost = extra + self.trace(scan, &rates);
            if cost < least {
                (least, block.transposed) = (cost, transposed);
                self.maps.swap(0, 1);
            }
        }
        least
    }

    fn trace(&mut self, scan: TraverseScan, rates: &RunRates) -> f32 {
        let count = self.scanned.len();
        let map = &mut self.maps[1];
        self.links.resize(count, [PathLink::default(); 3]);
        map.resize(count, 0);
        let first = &self.prices[usize::from(self.scanned[0])];
        let link = PathLink { byte: first.best | PaletteBlock::RUN_START, from: 0 };
        let mut paths = [DEAD, Path { cost: first.costs[usize::from(first.best)], link, ..DEAD }, DEAD];
        self.links[0] = [link; 3];
        let mut best = 0;
        for start in (0..count).step_by(scan.line) {
            for position in start.max(1)..start + scan.line {
                let above = (start > 0).then(|| map[scan.above(position)] & PaletteBlock::INDEX);
                paths = advance(paths, &self.prices[usize::from(self.scanned[position])], above, rates);
                self.links[position] = paths.map(|path| path.link);
            }
            // The next line copies from this one, so only paths with the indices of the best can go on.
            best = (0..3).min_by(|&a, &b| paths[a].cost.total_cmp(&paths[b].cost)).unwrap_or(0);
            follow(&self.links[start..start + scan.line], best, &mut map[start..]);
            let signature = paths[best].signature;
            paths = paths.map(|path| if path.signature == signature { Path { signature: 0, ..path } } else { DEAD });
        }
        follow(&self.links, best, map);
        paths[best].cost
    }
}

/// Writes the bytes of the path that ends as `path`.
fn follow(links: &[[PathLink; 3]], mut path: usize, map: &mut [u8]) {
    for (byte, links) in map.iter_mut().zip(links).rev() {
        (*byte, path) = (links[path].byte, links[path].from.into());
    }
}

#[inline(always)]
fn advance(paths: [Path; 3], prices: &Prices, above: Option<u8>, rates: &RunRates) -> [Path; 3] {
    let run = |from: usize| rates.run[usize::from(from == ABOVE)][usize::from(paths[from].length) % 8];
    let price = |index: u8| prices.costs[usize::from(index) % 32];
    let best = prices.best;
    let flags = if above.is_some() { rates.copy_above } else { [0.0, f32::INFINITY] };
    let above = above.unwrap_or(0);

    let copied = above | PaletteBlock::COPY_ABOVE;
    let starts_copy = |from: usize| paths[from].extend(from, copied | PaletteBlock::RUN_START, run(from)[0] + flags[1]);
    let mut copying = paths[ABOVE].extend(ABOVE, copied, run(ABOVE)[1]).or(starts_copy(1)).or(starts_copy(2));
    copying.cost += price(above);

    let starts = |from: usize, flag: f32, excluded: u8| {
        paths[from].extend(from, best | PaletteBlock::RUN_START, run(from)[0] + flag + rates.start(best, excluded))
    };
    let mut fresh =
        starts(ABOVE, 0.0, above).or(starts(1, flags[0], paths[1].index())).or(starts(2, flags[0], paths[2].index()));
    fresh.cost += price(best);

    let goes_on =
        |from: usize| paths[from].extend(from, paths[from].index(), run(from)[1] + price(paths[from].index()));
    let (first, second) = (goes_on(1), goes_on(2));
    let replaces_first = first.index() == best || second.index() != best && first.cost > second.cost;
    let (rival, kept) = if replaces_first { (first, second) } else { (second, first) };
    [copying, kept, rival.or(fresh)]
}
