//! The pipeline that every request passes, whichever door it came through.

mod check;
mod commands;
mod doctor;
mod handle;
mod process;
mod provider_doctor;
mod verdict;

pub use self::check::{CheckOptions, Mode};
pub use self::commands::Command;
pub use self::process::{Gateway, ProcessState, network_for};
#[cfg(test)]
pub(crate) use self::{
    commands::Settings,
    doctor::{DoctorReport, DoctorStep, StepOutcome},
    provider_doctor::ProviderReport,
    verdict::{Refusal, Verdict},
};
