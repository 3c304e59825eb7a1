//! Chains that OpenSSL makes, and what OpenSSL makes of ours.

use std::fs;
use std::process::Command;
use std::time::{Duration, SystemTime};

use tempfile::TempDir;
use toleo_spdm::{ChainError, Connection, Identity, Responder, Trust};

use crate::rig::{IDENTITY, Wire};

const DAY: Duration = Duration::from_secs(24 * 3600);
/// `issue NAME ISSUER DAYS CA [CURVE]`. A twin has the root's name and another key.
const MAKE: &str = r#"
    issue() {
        openssl ecparam -name "${5:-secp384r1}" -genkey -out $1.key
        echo "basicConstraints=critical,CA:$4" >extensions
        if [ $1 = $2 ]; then signer="-signkey $1.key"; else signer="-CA $2.pem -CAkey $2.key"; fi
        openssl req -new -key $1.key -subj "/CN=${1%-twin}" |
            openssl x509 -req $signer -set_serial 7 -days $3 -extfile extensions -out $1.pem
    }
    issue root root 20 TRUE; issue middle root 30 TRUE; issue leaf middle 10 FALSE
    issue root-twin root-twin 20 TRUE; issue late middle 30 FALSE"#;

struct Files(TempDir);

impl Files {
    fn new(script: &str) -> Self {
        let files = Self(TempDir::new().unwrap());
        files.run(&format!("{MAKE}\n{script}"));
        files
    }

    fn run(&self, script: &str) -> String {
        let output =
            Command::new("sh").args(["-ec", script]).current_dir(&self.0).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.0.path().join(name)).unwrap()
    }

    /// The first name is the key's.
    fn identity(&self, names: &str) -> Result<Identity, ChainError> {
        let files: Vec<_> = names.split(' ').map(|name| self.read(name)).collect();
        Identity::from_files(&files[0], &files[1..], SystemTime::now())
    }

    /// What a host says that trusts a file, so many days from now.
    fn verdict(&self, names: &str, trusted: &str, days: i32) -> String {
        let wire = &mut Wire::to(Responder::new(self.identity(names).unwrap()));
        let (now, shift) = (SystemTime::now(), DAY * days.unsigned_abs());
        let (trust, then) = (
            Trust::parse(&self.read(trusted)).unwrap(),
            if days < 0 { now - shift } else { now + shift },
        );
        let result =
            Connection::open(wire, &trust, then, false).and_then(|mut it| it.challenge(wire));
        result.map_or_else(|error| error.to_string(), |()| "trusted".to_owned())
    }
}

#[test]
fn a_chain_is_read_in_every_form_and_order() {
    let files = Files::new(
        r"for name in root middle leaf; do openssl x509 -in $name.pem -outform der -out $name.der; done
        cat root.der middle.der leaf.der >all.der; cat leaf.key leaf.pem middle.pem root.pem root.pem >all.pem
        openssl ec -in leaf.key -outform der -out sec1.der; openssl pkey -in leaf.key -out pkcs8.pem
        openssl pkcs8 -topk8 -nocrypt -in leaf.key -outform der -out pkcs8.der
        openssl x509 -in root.pem -text -out told.pem
        sed 's/$/ \r\n/' all.pem | iconv -t utf-16 >windows.pem
        openssl pkey -in leaf.key -pubout -outform der | sha256sum | cut -c-64 >pin",
    );
    let digest = files.identity("leaf.key root.pem middle.pem leaf.pem").unwrap().chain().digest();
    for names in [
        "sec1.der all.der",
        "all.pem all.pem",
        "windows.pem windows.pem",
        "pkcs8.der middle.der leaf.pem told.pem",
    ] {
        assert_eq!(files.identity(names).unwrap().chain().digest(), digest, "{names}");
    }
    for trusted in ["root.pem", "root.der", "told.pem", "windows.pem", "middle.pem", "pin"] {
        assert_eq!(files.verdict("pkcs8.pem all.pem", trusted, 0), "trusted", "{trusted}");
    }
    assert_eq!(files.verdict("leaf.key leaf.pem middle.pem", "root.pem", 0), "trusted");
}

#[test]
fn a_host_refuses_a_chain_by_its_cause() {
    let files = Files::new("issue other other 20 TRUE");
    let (whole, rootless) =
        ("leaf.key leaf.pem middle.pem root.pem", "late.key late.pem middle.pem");
    for (names, trusted, days, cause) in [
        (whole, "root.pem", 11, "'CN=leaf' expired at"),
        (whole, "root.pem", -1, "'CN=root' is not valid before"),
        (rootless, "root.pem", 21, "'CN=root' expired at"),
        (whole, "other.pem", 0, "untrusted: it comes from 'CN=root'"),
        (whole, "root-twin.pem", 0, "untrusted"),
        (rootless, "root-twin.pem", 0, "untrusted"),
        (whole, "leaf.pem", 0, "untrusted"),
    ] {
        let verdict = files.verdict(names, trusted, days);
        assert!(verdict.contains(cause), "{cause}: {verdict}");
    }
}

#[test]
fn a_device_refuses_files_by_their_fault() {
    let files = Files::new(
        "issue small root 9 FALSE prime256v1; issue under late 9 FALSE; issue weak weak 9 TRUE prime256v1
        issue strong weak 9 FALSE; head -n 3 leaf.pem >cut.pem; : >empty
        openssl pkey -in leaf.key -aes128 -passout pass:word -out locked.key",
    );
    for (names, cause) in [
        ("leaf.key leaf.pem middle.pem root-twin.pem", "wrongly signed"),
        ("late.key leaf.pem middle.pem root.pem", "no certificate is for this key"),
        ("leaf.key leaf.pem root.pem", "add the certificate of 'CN=middle'"),
        ("under.key under.pem late.pem", "lacks basicConstraints=CA:TRUE"),
        ("root.key root.pem", "has basicConstraints=CA:TRUE"),
        ("strong.key strong.pem weak.pem", "not ECDSA on P-384"),
        ("small.key small.pem root.pem", "no private key on P-384"),
        ("locked.key leaf.pem", "encrypted"),
        ("leaf.key cut.pem", "cut short"),
        ("leaf.key empty", "no certificate in PEM or DER"),
    ] {
        let error = files.identity(names).err().expect(cause).to_string();
        assert!(error.contains(cause), "{cause}: {error}");
    }
}

#[test]
fn openssl_verifies_our_chain_and_our_signature_of_the_transcript() {
    let (wire, files) = (&mut Wire::new(), Files(TempDir::new().unwrap()));
    wire.connect().and_then(|mut connection| connection.challenge(wire)).unwrap();
    let mut messages: Vec<_> = wire.seen.iter().map(|object| &object[8..]).collect();
    let word = |bytes: &[u8]| usize::from(u16::from_be_bytes([bytes[0], bytes[1]]));
    messages[9] = &messages[9][..8 + word(&[messages[9][5], messages[9][4]])];
    let (root, device) = messages[9][60..].split_at(4 + word(&messages[9][62..]));
    let [r, s] = [86, 134].map(|at| hex::encode(&messages[11][at..at + 48]));
    messages[11] = &messages[11][..86];
    for (name, content) in
        [("root.der", root), ("device.der", device), ("transcript", &messages.concat())]
    {
        fs::write(files.0.path().join(name), content).unwrap();
    }
    let said = files.run(&format!(
        r"for name in root device; do openssl x509 -inform der -in $name.der -out $name.pem; done
        openssl verify -x509_strict -check_ss_sig -CAfile root.pem device.pem
        openssl x509 -in device.pem -pubkey -noout >key
        printf 'asn1=SEQUENCE:both\n[both]\nr=INTEGER:0x{r}\ns=INTEGER:0x{s}\n' >numbers
        openssl asn1parse -genconf numbers -noout -out signature
        (printf 'dmtf-spdm-v1.2.*%.0s' 1 2 3 4; printf '\0\0\0\0responder-challenge_auth signing'
            openssl dgst -sha384 -binary transcript) | openssl dgst -sha384 -verify key -signature signature
        openssl pkey -pubin -in key -outform der | sha256sum"
    ));
    assert_eq!(said, format!("device.pem: OK\nVerified OK\n{}  -\n", IDENTITY.public()));
}
