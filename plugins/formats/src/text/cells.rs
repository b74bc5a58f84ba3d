//! Splitting a line of a table, and telling data from titles and comments.

use std::ops::Range;

/// One line, split. Numbers have a decimal point, whatever the file has.
#[derive(Default)]
pub(super) struct Cells {
    pub text: String,
    pub spans: Vec<Range<usize>>,
    /// Whether some number had a decimal point.
    pub has_decimal_point: bool,
    /// Whether some number had a decimal comma.
    pub has_decimal_comma: bool,
}

impl Cells {
    pub fn split(&mut self, line: &str, separator: Option<char>) {
        self.text.clear();
        self.spans.clear();
        self.has_decimal_point = false;
        self.has_decimal_comma = false;
        let mut quoted = false;
        let parts = line.split(|letter: char| {
            quoted ^= letter == '"';
            !quoted && separator.map_or(letter.is_whitespace(), |separator| letter == separator)
        });
        for cell in parts.filter(|cell| separator.is_some() || !cell.is_empty()) {
            let cell = cell.trim().trim_matches('"').trim();
            if cell.starts_with('#') && !is_spreadsheet_error(cell) {
                break;
            }
            let start = self.text.len();
            let normalised = cell.contains([',', '−']).then(|| cell.replace(',', ".").replace('−', "-"));
            let normalised = normalised.filter(|normalised| is_number(normalised));
            self.has_decimal_point |= cell.contains('.') && !self.has_decimal_point && is_number(cell);
            self.has_decimal_comma |= normalised.is_some() && cell.contains(',');
            self.text.push_str(normalised.as_deref().unwrap_or(cell));
            self.spans.push(start..self.text.len());
        }
        while self.spans.pop_if(|span| span.start == span.end).is_some() {}
    }

    fn iter(&self) -> impl Iterator<Item = &str> {
        self.spans.iter().map(|span| &self.text[span.clone()])
    }

    fn numbers(&self) -> usize {
        self.iter().filter(|cell| is_number(cell)).count()
    }

    /// Whether this is data rather than a title: mostly numbers, or a number and a name.
    pub fn is_data(&self) -> bool {
        self.numbers() * 2 + usize::from(self.iter().next().is_some_and(is_number)) > self.spans.len()
    }

    /// Splits `line` in the way that gives the most plausible row, and returns the separator.
    pub fn guess(&mut self, line: &str) -> Option<char> {
        let stated = [';', '|'].into_iter().find(|&separator| line.split('#').next().unwrap_or("").contains(separator));
        self.split(line, None);
        let spaced = self.spans.len() > 1 && self.is_data() && !line.split_whitespace().any(|cell| cell.ends_with(','));
        let separator = stated.or((!spaced && line.contains(',')).then_some(','));
        let separator = separator.or((line.contains('\t') && !line.contains(' ')).then_some('\t'));
        // Tabs that align columns come in runs.
        let separator = separator.filter(|&tab| tab != '\t' || !(line.contains("\t\t") || line.starts_with('\t')));
        self.split(line, separator);
        separator
    }
}

fn is_number(cell: &str) -> bool {
    cell.parse::<f64>().is_ok()
}

/// Whether a cell is a spreadsheet's error, which starts as a comment does but stands for a missing value.
fn is_spreadsheet_error(cell: &str) -> bool {
    ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"].iter().any(|error| cell.starts_with(error))
}

/// The text of a line that is a comment.
pub(super) fn comment(line: &str) -> Option<&str> {
    let line = line.trim_start_matches([' ', '\t', '"']);
    let text = ["#", "//", "%", "```"].iter().find_map(|mark| line.strip_prefix(mark))?;
    (!is_spreadsheet_error(line)).then_some(text)
}
