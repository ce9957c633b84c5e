//! Finds S3's settings and credentials as the AWS command line does: in the environment, then in a profile.

use std::collections::HashMap;
use std::io;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use object_store::CredentialProvider;
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey as Key, AwsCredential};
use serde::Deserialize;
use tokio::sync::Mutex;

use crate::common::environment::{ini_sections, variable};
use crate::common::secrets;

/// Programs give credentials that last at least a quarter of an hour.
const REFRESH: Duration = Duration::from_secs(5 * 60);

/// Whether the builder will ask the machine's own metadata service, for want of any other credentials.
fn has_no_credentials(builder: &AmazonS3Builder) -> bool {
    let keys = [
        Key::AccessKeyId,
        Key::SecretAccessKey,
        Key::WebIdentityTokenFile,
        Key::ContainerCredentialsRelativeUri,
        Key::ContainerCredentialsFullUri,
    ];
    keys.iter().all(|key| builder.get_config_value(key).is_none())
        && builder.get_config_value(&Key::SkipSignature).is_none_or(|skips| skips == "false")
}

/// A builder, and whether it has been given credentials or told to do without.
pub(super) fn builder() -> io::Result<(AmazonS3Builder, bool)> {
    let mut builder = AmazonS3Builder::from_env();
    let name = variable("AWS_PROFILE").or_else(|| variable("AWS_DEFAULT_PROFILE"));
    let mut profile = profile(name.as_deref())?;
    for (setting, key) in [("region", Key::Region), ("endpoint_url", Key::Endpoint)] {
        if let Some(value) =
            profile.remove(setting).filter(|_| builder.get_config_value(&key).is_none())
        {
            if value.starts_with("http:") {
                builder = builder.with_allow_http(true);
            }
            builder = builder.with_config(key, value);
        }
    }
    if !has_no_credentials(&builder) {
        return Ok((builder, true));
    }
    let has = |setting| profile.contains_key(setting);
    let program =
        if has("role_arn") || has("sso_session") || has("sso_start_url") || has("login_session") {
            let arguments =
                ["aws", "configure", "export-credentials", "--format", "process", "--profile"];
            Some(
                arguments
                    .into_iter()
                    .chain([name.as_deref().unwrap_or("default")])
                    .map(String::from)
                    .collect(),
            )
        } else {
            profile.remove("credential_process").map(|line| vec!["sh".into(), "-c".into(), line])
        };
    let keys = (profile.remove("aws_access_key_id"), profile.remove("aws_secret_access_key"));
    Ok(match (program, keys) {
        (Some(command), _) => (
            builder.with_credentials(Arc::new(Program { command, latest: Mutex::default() })),
            true,
        ),
        (None, (Some(id), Some(secret))) => {
            let token = profile.remove("aws_session_token");
            [&id, &secret].into_iter().chain(&token).for_each(|secret| secrets::remember(secret));
            let builder = builder.with_access_key_id(id).with_secret_access_key(secret);
            (token.into_iter().fold(builder, AmazonS3Builder::with_token), true)
        }
        _ => (builder, false),
    })
}

/// The settings of a profile, from both of its files. One that is named must exist.
fn profile(name: Option<&str>) -> io::Result<HashMap<String, String>> {
    let own = name.unwrap_or("default");
    let in_config = if own == "default" { own.to_owned() } else { format!("profile {own}") };
    let mut settings = None;
    for (given, usual, section) in [
        ("AWS_CONFIG_FILE", "config", in_config.as_str()),
        ("AWS_SHARED_CREDENTIALS_FILE", "credentials", own),
    ] {
        let path = variable(given)
            .map(PathBuf::from)
            .or_else(|| Some(std::env::home_dir()?.join(".aws").join(usual)));
        let Some((text, path)) =
            path.and_then(|path| Some((std::fs::read_to_string(&path).ok()?, path)))
        else {
            continue;
        };
        let mut sections = ini_sections(text)
            .ok_or_else(|| io::Error::other(format!("{} is not an INI file", path.display())))?;
        if let Some(found) = sections.remove(section) {
            let values =
                found.into_iter().filter_map(|(key, value)| Some((key.to_lowercase(), value?)));
            settings.get_or_insert_with(HashMap::new).extend(values);
        }
    }
    match (settings, name) {
        (None, Some(name)) if name != "default" && variable("AWS_ACCESS_KEY_ID").is_none() => {
            Err(io::Error::other(format!(
                "AWS_PROFILE names `{name}`, which neither ~/.aws/config nor ~/.aws/credentials has"
            )))
        }
        (settings, _) => Ok(settings.unwrap_or_default()),
    }
}

/// A program that prints credentials, as a profile's `credential_process` does.
struct Program {
    command: Vec<String>,
    latest: Mutex<Option<(Instant, Arc<AwsCredential>)>>,
}

impl std::fmt::Debug for Program {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Program")
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Printed {
    access_key_id: String,
    secret_access_key: String,
    session_token: Option<String>,
}

fn run(command: &[String]) -> Result<AwsCredential, String> {
    let output = Command::new(&command[0])
        .args(&command[1..])
        .stdin(Stdio::null())
        .stderr(Stdio::inherit())
        .output();
    let output = output.map_err(|error| {
        format!("the profile needs `{}`, which cannot be run: {error}", command[0])
    })?;
    let printed =
        serde_json::from_slice::<Printed>(&output.stdout).ok().filter(|_| output.status.success());
    let printed = printed
        .ok_or("the profile's program gave no credentials; log in, as with `aws sso login`")?;
    [&printed.access_key_id, &printed.secret_access_key]
        .into_iter()
        .chain(&printed.session_token)
        .for_each(|secret| secrets::remember(secret));
    Ok(AwsCredential {
        key_id: printed.access_key_id,
        secret_key: printed.secret_access_key,
        token: printed.session_token,
    })
}

#[async_trait]
impl CredentialProvider for Program {
    type Credential = AwsCredential;

    async fn get_credential(&self) -> object_store::Result<Arc<AwsCredential>> {
        let mut latest = self.latest.lock().await;
        if let Some((_, known)) = latest.as_ref().filter(|latest| latest.0.elapsed() < REFRESH) {
            return Ok(Arc::clone(known));
        }
        let command = self.command.clone();
        let found = tokio::task::spawn_blocking(move || run(&command)).await?;
        let found = found
            .map_err(|cause| object_store::Error::Generic { store: "S3", source: cause.into() })?;
        Ok(Arc::clone(&latest.insert((Instant::now(), Arc::new(found))).1))
    }
}
