//! Chooses a method for each stage, and refuses a pipeline that lacks an input.

use super::document::{Document, VERSION};
use super::files;
use super::syntax::PipelineFile;
use crate::builtin::PIPELINES;
use fossor_core::config::{Choice, Fragment, Registry, unknown_name};
use fossor_core::prelude::*;
use std::path::Path;

/// What a replay tries, in this order, when no pipeline is named.
pub(super) const FOR_REPLAYS: [&str; 3] = ["slam", "odometry", "none"];
/// The method name that leaves a stage empty. In a list, it does so if no other method fits.
const NONE: &str = "none";

/// For each stage in the registry's order, its methods in order of preference.
pub(super) struct Candidates {
    stages: Vec<(&'static str, Vec<Choice>)>,
    /// The stages that are left out, not refused, if they lack an input.
    optional: Vec<&'static str>,
}

impl Candidates {
    /// Reads a scene's `pipeline` field, and then replaces stages by `methods`.
    pub fn resolve(
        field: &Fragment,
        folder: &Path,
        methods: &[(String, Fragment)],
        registry: &Registry,
    ) -> Result<Self> {
        let file: PipelineFile = Document::of(&PIPELINES, field, folder)?.parse()?;
        let mut stages: Vec<_> = registry.pipeline_stages().map(|stage| (stage, Vec::new())).collect();
        let mut optional = Vec::new();
        for (name, written) in file.stages.0.iter().chain(methods) {
            let Some((stage, choices)) = stages.iter_mut().find(|(stage, _)| stage == name) else {
                return Err(unknown_name("stage", name, registry.pipeline_stages()).at(written.place()));
            };
            let alternatives = if written.text().starts_with('[') { written.parse()? } else { vec![written.clone()] };
            let is_none = |method: &Fragment| method.split().0.eq_ignore_ascii_case(NONE);
            optional.retain(|other| other != stage);
            if alternatives.iter().any(is_none) {
                optional.push(*stage);
            }
            let named = alternatives.iter().filter(|method| !is_none(method));
            *choices = named.map(|method| files::choose(registry, stage, method)).collect::<Result<_>>()?;
        }
        Ok(Self { stages, optional })
    }

    /// The pipeline of a robot that it does not drive: it does without what needs that, unless `methods` asks for that.
    pub fn without_driving(mut self, methods: &[(String, Fragment)]) -> Self {
        let estimates =
            |choices: &[Choice]| choices.iter().any(|choice| choice.method().gives.contains(&Capability::POSES));
        let spare = self
            .stages
            .iter()
            .filter(|(stage, choices)| !estimates(choices) && methods.iter().all(|(name, _)| name != stage));
        self.optional.extend(spare.map(|(stage, _)| *stage));
        self
    }

    /// Every method that it may take.
    pub fn methods_mut(&mut self) -> impl Iterator<Item = &mut Choice> {
        self.stages.iter_mut().flat_map(|(_, choices)| choices)
    }

    pub fn is_empty(&self) -> bool {
        self.stages.iter().all(|(_, choices)| choices.is_empty())
    }

    /// For each stage, the first method whose needs are met by the source and the stages before it.
    pub fn choose(&self, from_source: &[Capability]) -> Result<Vec<Choice>> {
        let mut available = from_source.to_vec();
        let mut chosen = Vec::new();
        for (stage, choices) in &self.stages {
            let lacks = |choice: &Choice| choice.method().needs.iter().find(|need| !available.contains(need)).copied();
            match choices.iter().find(|choice| lacks(choice).is_none()) {
                Some(choice) => {
                    available.extend(&choice.method().gives);
                    chosen.push(choice.clone());
                }
                None if self.optional.contains(stage) => {}
                None => {
                    if let Some(first) = choices.first()
                        && let Some(need) = lacks(first)
                    {
                        return Err(first.blame(Error::input(format!("it needs {need}, which this run lacks"))));
                    }
                }
            }
        }
        Ok(chosen)
    }
}

/// Chosen methods as a scene writes them, at the indentation of its `pipeline` field.
pub(super) fn to_ron(methods: &[Choice]) -> Result<String> {
    let line = |choice: &Choice| Ok(format!("            {:?}: {},\n", choice.stage(), choice.to_fragment()?.text()));
    let lines = methods.iter().map(line).collect::<Result<String>>()?;
    Ok(format!("Pipeline(\n        version: {VERSION},\n        stages: {{\n{lines}        }},\n    )"))
}
