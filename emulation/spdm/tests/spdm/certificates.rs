//! Chains that OpenSSL makes, and what OpenSSL makes of ours.

use std::fs;
use std::process::Command;
use std::time::{Duration, SystemTime};

use tempfile::TempDir;
use toleo_spdm::{ChainError, Connection, Error, Identity, Responder, Transport, Trust};

use crate::rig::{IDENTITY, Wire};

const DAY: Duration = Duration::from_secs(24 * 3600);
/// `issue NAME ISSUER DAYS CA [CURVE]`, with the further extensions in `$more`. A twin has its
/// namesake's subject and another key.
const MAKE: &str = r#"
    issue() {
        openssl ecparam -name "${5:-secp384r1}" -genkey -out $1.key
        if [ $4 = FALSE ]; then usual=keyUsage=digitalSignature; else usual=; fi
        printf '%s\n' "basicConstraints=critical,CA:$4" ${more-$usual} >extensions
        if [ $1 = $2 ]; then signer="-signkey $1.key"; else signer="-CA $2.pem -CAkey $2.key"; fi
        openssl req -new -key $1.key -subj "/CN=${1%-twin}" |
            openssl x509 -req $signer -set_serial 7 -days $3 -extfile extensions -out $1.pem
    }"#;
const USUAL: &str = "issue root root 20 TRUE; issue middle root 30 TRUE; issue leaf middle 10 FALSE
    issue root-twin root-twin 20 TRUE; issue late middle 30 FALSE";

struct Files(TempDir);

impl Files {
    fn new(script: &str) -> Self {
        let files = Self(TempDir::new().unwrap());
        files.run(&format!("{MAKE}\n{USUAL}\n{script}"));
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

/// The CA and further extensions of a root, a middle certificate and a device's, and why they are
/// refused. OpenSSL refuses the same, except for SPDM's own rules, which are marked.
const RULES: [([&str; 3], &str); 17] = [
    (["TRUE,pathlen:1", "TRUE,pathlen:0", SIGNS], ""),
    (["TRUE,pathlen:0", "TRUE", SIGNS], "'CN=top' has pathlen:0, but the CAs below it are 1"),
    (["FALSE", "TRUE", SIGNS], "'CN=top' issues another, but lacks basicConstraints"),
    (["TRUE keyUsage=cRLSign", "TRUE", SIGNS], "'CN=top' lacks keyCertSign"),
    (["TRUE", "TRUE keyUsage=cRLSign", SIGNS], "'CN=next' lacks keyCertSign"),
    (["TRUE 1.2.3=critical,DER:0500", "TRUE", SIGNS], "'CN=top' has the unknown critical"),
    (["TRUE", "TRUE 1.2.3=critical,DER:0500", SIGNS], "'CN=next' has the unknown critical"),
    (["TRUE 1.2.3=DER:0500", "TRUE", "FALSE keyUsage=digitalSignature 1.2.3=DER:0500"], ""),
    (
        [
            "TRUE certificatePolicies=critical,1.2.3",
            "TRUE certificatePolicies=critical,1.2.3 inhibitAnyPolicy=critical,0",
            "FALSE keyUsage=digitalSignature certificatePolicies=critical,1.2.3,1.2.4",
        ],
        "",
    ),
    (["TRUE nameConstraints=critical,permitted;DNS:a.example", "TRUE", NAMED], ""),
    (["TRUE nameConstraints=critical,permitted;DNS:b.example", "TRUE", NAMED], "NameConstraint"),
    (["TRUE", "TRUE", "FALSE"], "SPDM: lacks keyUsage=digitalSignature"),
    (["TRUE", "TRUE", "FALSE keyUsage=keyAgreement"], "SPDM: lacks keyUsage=digitalSignature"),
    (["TRUE", "TRUE", "FALSE,pathlen:0 keyUsage=digitalSignature"], "SPDM: has a pathlen"),
    (["TRUE", "TRUE", "$uses=serverAuth,$spdm.4"], "SPDM: is only for SPDM requesters"),
    (["TRUE", "TRUE", "$uses=critical,$spdm.4,$spdm.3"], ""),
    (["TRUE", "TRUE", "$uses=critical,serverAuth"], ""),
];
const SIGNS: &str = "FALSE keyUsage=digitalSignature";
const NAMED: &str = "FALSE keyUsage=digitalSignature subjectAltName=DNS:unit.a.example";

#[test]
fn a_rule_holds_whether_the_device_or_the_host_has_the_root_and_openssl_agrees() {
    let files = Files::new("");
    for (extensions, cause) in RULES {
        let [top, next, unit] = extensions;
        let said = files.run(&format!(
            r#"{MAKE}
            uses='{SIGNS} extendedKeyUsage' spdm=1.3.6.1.4.1.412.274
            with() {{ name=$1 issuer=$2; set -- $3; ca=$1; shift; more=$*; issue $name $issuer 9 $ca; }}
            with top top "{top}"; with next top "{next}"; with unit next "{unit}"
            openssl verify -policy_check -policy 2.5.29.32.0 -CAfile top.pem -untrusted next.pem unit.pem || :"#
        ));
        let is_spdms = cause.starts_with("SPDM: ");
        assert_eq!(
            said == "unit.pem: OK\n",
            cause.is_empty() || is_spdms,
            "{extensions:?}: {said}"
        );
        let cause = if cause.is_empty() { "trusted" } else { cause.trim_start_matches("SPDM: ") };
        for names in ["unit.key unit.pem next.pem top.pem", "unit.key unit.pem next.pem"] {
            let refusal = files.identity(names).err().map(|error| error.to_string());
            let verdict = refusal.unwrap_or_else(|| files.verdict(names, "top.pem", 0));
            let is_right = verdict == cause || cause != "trusted" && verdict.contains(cause);
            assert!(is_right, "{extensions:?}, {names}: {verdict}");
        }
    }
}

#[test]
fn a_critical_policy_is_under_the_signature() {
    let files = Files::new(
        "more='keyUsage=digitalSignature certificatePolicies=critical,1.2.3'; issue unit root 9 FALSE
        openssl x509 -in unit.pem -outform der -out unit.der",
    );
    files.identity("unit.key unit.der root.pem").unwrap();
    let mut changed = files.read("unit.der");
    let at = changed.windows(6).position(|it| it == [0x55, 0x1d, 0x20, 1, 1, 0xff]).unwrap();
    // The flag, and the policy's last number.
    for at in [at + 5, at + 15] {
        let byte = std::mem::take(&mut changed[at]);
        fs::write(files.0.path().join("changed.der"), &changed).unwrap();
        assert!(files.identity("unit.key changed.der root.pem").is_err());
        changed[at] = byte;
    }
}

#[test]
fn a_roots_new_key_does_not_count_against_its_path_length() {
    let files = Files::new(
        "issue top top 9 TRUE,pathlen:0; issue top-twin top 9 TRUE; issue unit top-twin 9 FALSE",
    );
    assert_eq!(files.verdict("unit.key unit.pem top-twin.pem", "top.pem", 0), "trusted");
}

/// The chain that an identity sends, as SPDM carries it.
fn carried(identity: Identity) -> Vec<u8> {
    let (trust, wire) = (Trust::Key(identity.public()), &mut Wire::to(Responder::new(identity)));
    Connection::open(wire, &trust, SystemTime::now(), false).unwrap();
    let portion = &wire.seen[9][8..];
    portion[8..][..u16::from_le_bytes([portion[4], portion[5]]).into()].to_vec()
}

#[test]
fn the_root_hash_is_the_roots_whether_that_is_sent_or_not() {
    let files = Files::new(
        "for name in root middle leaf; do openssl x509 -in $name.pem -outform der -out $name.der; done",
    );
    let hash = hex::decode(&files.run("sha384sum root.der")[..96]).unwrap();
    let under =
        |names, root| files.identity(names)?.under_root(&files.read(root), SystemTime::now());
    let (whole, rootless) =
        ("leaf.key leaf.pem middle.pem root.pem", "leaf.key leaf.pem middle.pem");
    for (identity, sent) in [
        (files.identity(whole), &["root.der", "middle.der", "leaf.der"][..]),
        (under(rootless, "root.pem"), &["middle.der", "leaf.der"]),
    ] {
        let identity = identity.unwrap();
        assert!(identity.chain().knows_root());
        let sent = sent.iter().flat_map(|name| files.read(name));
        assert_eq!(carried(identity)[4..], Vec::from_iter(hash.iter().copied().chain(sent)));
    }
    assert!(!files.identity(rootless).unwrap().chain().knows_root());
    for (names, root, cause) in [
        (rootless, "root-twin.pem", "wrongly signed"),
        (whole, "root.pem", "has its root already"),
        ("leaf.key leaf.pem", "middle.pem", "'CN=middle' is no root"),
        ("leaf.key leaf.pem", "root.pem", "'CN=leaf' does not follow its issuer"),
    ] {
        let error = under(names, root).err().expect(cause).to_string();
        assert!(error.contains(cause), "{cause}: {error}");
    }
}

#[test]
fn a_host_refuses_a_chain_that_our_own_device_would_not_send() {
    /// A device that answers GET_CERTIFICATE with other certificates.
    struct Swapped(Wire, Vec<u8>);
    impl Transport for Swapped {
        type Error = Error;
        fn exchange(&mut self, object: &[u8]) -> Result<Vec<u8>, Error> {
            if object[9] != 0x82 {
                return self.0.exchange(object);
            }
            let length = (self.1.len() as u32).to_le_bytes();
            Ok(toleo_spdm::doe::wrap(
                toleo_spdm::doe::SPDM,
                &[&[0x12, 2, 0, 0], &length[..], &self.1].concat(),
            ))
        }
    }
    let files = Files::new(
        "issue near root 9 FALSE; issue renewed renewed 9 TRUE; issue renewed-twin renewed 9 TRUE
        issue old renewed 9 FALSE; issue top top 9 TRUE,pathlen:0; issue next top 9 TRUE; issue far next 9 FALSE
        more='keyUsage=digitalSignature extendedKeyUsage=1.3.6.1.4.1.412.274.4'; issue asker root 9 FALSE
        for file in *.pem; do openssl x509 -in $file -outform der -out ${file%.pem}; done",
    );
    for (names, cause) in [
        // It passes every rule, and is not the chain of the device's digest.
        ("root middle leaf", "the chain's digest"),
        ("root middle near", "'CN=near' does not follow its issuer"),
        ("renewed renewed-twin old", "did not sign the next"),
        ("top next far", "has pathlen:0"),
        ("root asker", "only for SPDM requesters"),
    ] {
        let (root, all) =
            (names.split(' ').next().unwrap(), names.split(' ').flat_map(|it| files.read(it)));
        let hash = hex::decode(&files.run(&format!("sha384sum {root}"))[..96]).unwrap();
        let body = Vec::from_iter(hash.into_iter().chain(all));
        let chain = [&(body.len() as u32 + 4).to_le_bytes()[..], &body].concat();
        let trust = Trust::parse(&files.read(root)).unwrap();
        let opened =
            Connection::open(&mut Swapped(Wire::new(), chain), &trust, SystemTime::now(), false);
        let error = opened.err().expect(cause).to_string();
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
