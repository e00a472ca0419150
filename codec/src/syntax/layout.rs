//! How a picture divides into CTUs, tiles, slices and subpictures (H.266 6.5.1).

use crate::base::Area;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Subpicture {
    /// In CTUs.
    pub ctus: Area,
    /// `SubpicIdVal`.
    pub id: u16,
    pub treated_as_pic: bool,
    pub loop_filter_across_enabled: bool,
}

/// Positions and sizes are in CTUs. A CTU's address is its place in the raster scan of the picture.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PictureLayout {
    pub width_in_ctus: i32,
    pub height_in_ctus: i32,
    /// Where each tile column starts, and where the last ends.
    pub column_bounds: Vec<i32>,
    /// Where each tile row starts, and where the last ends.
    pub row_bounds: Vec<i32>,
    /// Rectangular slices. Empty if slices are runs of tiles in raster scan.
    pub slices: Vec<Area>,
    /// At least one.
    pub subpics: Vec<Subpicture>,
}

impl PictureLayout {
    /// One tile, slice and subpicture for a picture of so many luma samples.
    pub fn whole(width: u32, height: u32, log2_ctu_size: u8) -> Self {
        let [width, height] = [width, height].map(|side| side.div_ceil(1 << log2_ctu_size) as i32);
        let ctus = Area::new(0, 0, width, height);
        Self {
            width_in_ctus: width,
            height_in_ctus: height,
            column_bounds: vec![0, width],
            row_bounds: vec![0, height],
            slices: vec![ctus],
            subpics: vec![Subpicture { ctus, id: 0, treated_as_pic: true, loop_filter_across_enabled: false }],
        }
    }

    pub fn area(&self) -> Area {
        Area::new(0, 0, self.width_in_ctus, self.height_in_ctus)
    }

    pub fn ctu_count(&self) -> usize {
        self.area().samples() as usize
    }

    /// Column and row of the CTU at `address`.
    #[inline]
    pub fn position(&self, address: u32) -> (i32, i32) {
        (address as i32 % self.width_in_ctus, address as i32 / self.width_in_ctus)
    }

    pub fn tile_columns(&self) -> usize {
        self.column_bounds.len() - 1
    }

    pub fn tile_rows(&self) -> usize {
        self.row_bounds.len() - 1
    }

    pub fn tile_count(&self) -> usize {
        self.tile_columns() * self.tile_rows()
    }

    /// The tile with this place in the raster scan of tiles.
    pub fn tile(&self, index: usize) -> Area {
        let (column, row) = (index % self.tile_columns(), index / self.tile_columns());
        let (x, y) = (self.column_bounds[column], self.row_bounds[row]);
        Area::new(x, y, self.column_bounds[column + 1] - x, self.row_bounds[row + 1] - y)
    }

    /// The index of the tile that holds the CTU in column `x` and row `y`.
    pub fn tile_index(&self, x: i32, y: i32) -> usize {
        let find = |bounds: &[i32], at: i32| bounds.partition_point(|&bound| bound <= at) - 1;
        find(&self.row_bounds, y) * self.tile_columns() + find(&self.column_bounds, x)
    }

    /// The parts of `area` in each tile that it touches, in decoding order.
    pub fn split_by_tiles(&self, area: Area) -> impl Iterator<Item = Area> {
        let columns = self.tile_columns();
        let (first, last) = (self.tile_index(area.x, area.y), self.tile_index(area.right() - 1, area.bottom() - 1));
        (first / columns..=last / columns)
            .flat_map(move |row| (first % columns..=last % columns).map(move |column| row * columns + column))
            .map(move |index| self.tile(index).intersect(area))
    }

    /// The rectangular slices of a subpicture, by `sh_slice_address`.
    pub fn slices_of(&self, subpic: usize) -> impl Iterator<Item = Area> {
        let ctus = self.subpics[subpic].ctus;
        self.slices.iter().copied().filter(move |slice| ctus.contains(slice.x, slice.y))
    }

    /// The addresses of the CTUs of `area`, in raster scan.
    pub fn addresses(&self, area: Area) -> impl Iterator<Item = u32> + use<> {
        let width = self.width_in_ctus;
        (area.y..area.bottom()).flat_map(move |y| (area.x..area.right()).map(move |x| (y * width + x) as u32))
    }
}

/// Whether `parts` lie in `whole`, which starts at the origin, and cover each of its cells once.
pub(super) fn covers_once(whole: Area, mut parts: impl Iterator<Item = Area>) -> bool {
    let mut covered = vec![false; whole.samples() as usize];
    let mut cover = |part: Area| {
        (part.y..part.bottom()).all(|y| {
            let row = &mut covered[(y * whole.width + part.x) as usize..][..part.width as usize];
            row.iter_mut().all(|cell| !std::mem::replace(cell, true))
        })
    };
    parts.all(|part| part.intersect(whole) == part && cover(part)) && !covered.contains(&false)
}
