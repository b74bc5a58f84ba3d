//! A value for each voxel, for summing up the points of a scan.

use super::Voxel;

/// Marks an unused place of the table.
const FREE: u32 = u32::MAX;

/// Values by voxel, in the order in which the voxels were first asked for.
///
/// Whether a scan's next point begins a new voxel cannot be predicted, so this map does not branch on that.
/// Its values are made ahead, and a new voxel only counts one more.
#[derive(Clone, Debug)]
pub struct VoxelMap<T> {
    /// Voxels with their slots, each at its hash or soon after it.
    table: Vec<(Voxel, u32)>,
    /// Half as long as the table.
    values: Vec<T>,
    count: usize,
}

impl<T: Clone + Default> Default for VoxelMap<T> {
    fn default() -> Self {
        Self::with_capacity(0)
    }
}

impl<T: Clone + Default> VoxelMap<T> {
    /// An empty map with room for so many voxels. It grows beyond that if need be.
    pub fn with_capacity(voxels: usize) -> Self {
        let room = voxels.max(16).next_power_of_two();
        Self { table: vec![(Voxel([0; 3]), FREE); 2 * room], values: vec![T::default(); room], count: 0 }
    }

    /// A voxel's place among the values. One that is new gets the default value.
    #[inline]
    pub fn slot(&mut self, voxel: Voxel) -> usize {
        if self.count == self.values.len() {
            self.grow();
        }
        let place = self.place(voxel);
        let slot = self.table[place].1.min(self.count as u32);
        self.table[place] = (voxel, slot);
        self.count += usize::from(slot as usize == self.count);
        slot as usize
    }

    /// A voxel's value.
    #[inline]
    pub fn at(&mut self, voxel: Voxel) -> &mut T {
        let slot = self.slot(voxel);
        &mut self.values[slot]
    }

    /// The values.
    #[inline]
    pub fn values(&self) -> &[T] {
        &self.values[..self.count]
    }

    /// The values, to be changed.
    #[inline]
    pub fn values_mut(&mut self) -> &mut [T] {
        &mut self.values[..self.count]
    }

    /// Where a voxel stands in the table, or would.
    #[inline]
    fn place(&self, voxel: Voxel) -> usize {
        let [x, y, z] = voxel.0.map(|coordinate| u64::from(coordinate as u32));
        let hash = x.wrapping_mul(0xd1b5_4a32_d192_ed03)
            ^ y.wrapping_mul(0xabc9_8388_fb8f_ac03)
            ^ z.wrapping_mul(0x8cb9_2ba7_2f3d_8dd7);
        let mut place = (hash >> (self.table.len().leading_zeros() + 1 + u64::BITS - usize::BITS)) as usize;
        loop {
            let (Voxel([a, b, c]), slot) = self.table[place];
            let difference = ((a ^ voxel.0[0]) | (b ^ voxel.0[1]) | (c ^ voxel.0[2])) as u32;
            // One test for both: it is this voxel, or it is free.
            if difference.min(!slot) == 0 {
                return place;
            }
            place = (place + 1) & (self.table.len() - 1);
        }
    }

    #[cold]
    fn grow(&mut self) {
        self.values.resize(2 * self.count, T::default());
        let old = std::mem::replace(&mut self.table, vec![(Voxel([0; 3]), FREE); 4 * self.count]);
        for entry in old.into_iter().filter(|(_, slot)| *slot != FREE) {
            let place = self.place(entry.0);
            self.table[place] = entry;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded_cases!(64))]

        #[test]
        fn it_counts_as_a_list_would(keys in prop::collection::vec(prop::array::uniform3(-4i32..4), 0..600), scale: i32) {
            let (mut map, mut list) = (VoxelMap::<u32>::default(), Vec::<(Voxel, u32)>::new());
            for voxel in keys.into_iter().map(|key| Voxel(key.map(|it| it.wrapping_mul(scale)))) {
                *map.at(voxel) += 1;
                match list.iter_mut().find(|(known, _)| *known == voxel) {
                    Some((_, count)) => *count += 1,
                    None => list.push((voxel, 1)),
                }
            }
            prop_assert!(map.values().iter().eq(list.iter().map(|(_, count)| count)));
        }
    }
}
