//! Precision, recall and F1 of a binary classification of points.

/// Counts of points.
#[derive(Clone, Copy, Default)]
pub(super) struct Confusion {
    pub true_positives: f64,
    pub false_positives: f64,
    pub false_negatives: f64,
}

impl Confusion {
    /// Takes each point's ground truth and prediction.
    pub fn of(points: impl Iterator<Item = (bool, bool)>) -> Self {
        let mut true_positives = 0u32;
        let mut false_positives = 0u32;
        let mut false_negatives = 0u32;
        for (truth, found) in points {
            true_positives += u32::from(truth && found);
            false_positives += u32::from(!truth && found);
            false_negatives += u32::from(truth && !found);
        }
        Self {
            true_positives: true_positives.into(),
            false_positives: false_positives.into(),
            false_negatives: false_negatives.into(),
        }
    }

    pub fn add(&mut self, other: Self) {
        self.true_positives += other.true_positives;
        self.false_positives += other.false_positives;
        self.false_negatives += other.false_negatives;
    }

    pub fn precision(self) -> f64 {
        self.true_positives / (self.true_positives + self.false_positives)
    }

    pub fn recall(self) -> f64 {
        self.true_positives / (self.true_positives + self.false_negatives)
    }

    pub fn f1(self) -> f64 {
        2.0 * self.true_positives / (2.0 * self.true_positives + self.false_positives + self.false_negatives)
    }
}
