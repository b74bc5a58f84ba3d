//! A value for each voxel, for summing up the points of a scan.

use super::Voxel;

/// An entry of the hash table.
#[derive(Clone, Copy, Debug)]
struct Bucket {
    voxel: Voxel,
    /// The voxel's index into the values.
    slot: u32,
}

impl Bucket {
    const EMPTY: Self = Self { voxel: Voxel([0; 3]), slot: u32::MAX };
}

/// Values by voxel, in the order in which the voxels were first asked for.
///
/// Whether a scan's next point begins a new voxel cannot be predicted, so this map does not branch on that.
/// Its values are allocated in advance, and a new voxel only increments the count.
#[derive(Clone, Debug)]
pub struct VoxelMap<T> {
    /// An open-addressing hash table with linear probing.
    table: Vec<Bucket>,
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
    /// An empty map with room for this many voxels. It grows beyond that if need be.
    pub fn with_capacity(voxels: usize) -> Self {
        let capacity = voxels.max(16).next_power_of_two();
        Self { table: vec![Bucket::EMPTY; 2 * capacity], values: vec![T::default(); capacity], count: 0 }
    }

    /// A voxel's index into the values. One that is new gets the default value.
    #[inline]
    pub fn slot(&mut self, voxel: Voxel) -> usize {
        if self.count == self.values.len() {
            self.grow();
        }
        let index = self.probe(voxel);
        let slot = self.table[index].slot.min(self.count as u32);
        self.table[index] = Bucket { voxel, slot };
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

    /// The index of a voxel's bucket, or of the empty one that it would take.
    #[inline]
    fn probe(&self, voxel: Voxel) -> usize {
        let [x, y, z] = voxel.0.map(|coordinate| u64::from(coordinate as u32));
        let hash = x.wrapping_mul(0xd1b5_4a32_d192_ed03)
            ^ y.wrapping_mul(0xabc9_8388_fb8f_ac03)
            ^ z.wrapping_mul(0x8cb9_2ba7_2f3d_8dd7);
        let mut index = (hash >> (self.table.len().leading_zeros() + 1 + u64::BITS - usize::BITS)) as usize;
        loop {
            let Bucket { voxel: Voxel([a, b, c]), slot } = self.table[index];
            let difference = ((a ^ voxel.0[0]) | (b ^ voxel.0[1]) | (c ^ voxel.0[2])) as u32;
            // One test for both: it is this voxel, or the bucket is empty.
            if difference.min(!slot) == 0 {
                return index;
            }
            index = (index + 1) & (self.table.len() - 1);
        }
    }

    #[cold]
    fn grow(&mut self) {
        self.values.resize(2 * self.count, T::default());
        let old = std::mem::replace(&mut self.table, vec![Bucket::EMPTY; 4 * self.count]);
        for entry in old.into_iter().filter(|entry| entry.slot != Bucket::EMPTY.slot) {
            let index = self.probe(entry.voxel);
            self.table[index] = entry;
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
            let mut map = VoxelMap::<u32>::default();
            let mut list = Vec::<(Voxel, u32)>::new();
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
