use config::ConfigError;

#[derive(Debug, thiserror::Error)]
#[error("bad settings (from the settings file, a FEATHERDEX_* variable or a flag): {0}")]
pub struct SettingsError(pub(super) String);

/// The parsers quote what they met, which may be a secret.
impl From<ConfigError> for SettingsError {
    fn from(error: ConfigError) -> Self {
        let message = error.to_string();
        let is_excerpt = |line: &&str| {
            line.trim_start_matches([' ', '0', '1', '2', '3', '4', '5', '6', '7', '8', '9'])
                .starts_with('|')
        };
        let message =
            message.lines().filter(|line| !is_excerpt(line)).collect::<Vec<_>>().join(": ");
        let is_about_keys = ["`keys", "api_key`"].iter().any(|setting| message.contains(setting));
        match message.split_once('"').zip(message.rsplit_once('"')) {
            Some(((before, _), (_, after))) if is_about_keys => {
                Self(format!("{before}[hidden]{after}"))
            }
            _ => Self(message),
        }
    }
}
