"""What the words of a header suggest, in several languages. The cells have the last word."""

import re
import unicodedata
from enum import Flag, auto
from functools import lru_cache


class Hint(Flag):
    NONE = 0
    UNKNOWN = auto()
    """A word that is in none of the lists."""
    IP = auto()
    ADDRESS = auto()
    NAME = auto()
    DNS = auto()
    HOST = auto()
    MACHINE = auto()
    GUEST = auto()
    PRIVATE = auto()
    PUBLIC = auto()
    FURTHER = auto()
    ELSEWHERE = auto()
    """Another machine, or something that only looks like one, such as a version."""
    PERSON = auto()
    PLACE = auto()
    IDENTITY = auto()
    INTERFACE = auto()
    REMARK = auto()
    PORT = auto()
    VIRTUAL = auto()
    HARDWARE = auto()
    PURCHASE = auto()
    CRITICALITY = auto()
    PRIORITY = auto()
    """Read as the cost only in place of a price."""


NAMING = Hint.NAME | Hint.DNS | Hint.HOST | Hint.MACHINE | Hint.GUEST
# A header of these words alone speaks of the row's own machine.
OWN = NAMING | Hint.IP | Hint.ADDRESS | Hint.PRIVATE | Hint.PUBLIC | Hint.FURTHER

_WORDS = {
    Hint.NONE: "primary main current last known reported fully qualified full display short static "
    "fixed assigned reachable properties attributes of the de del du da do di la le v s d l "
    "primar primare principal principale haupt основной",
    Hint.IP: "ip ips ipv",
    Hint.ADDRESS: "address addresses addr adresse adressen adresses adres adress adresa direccion "
    "indirizzo endereco osoite адрес 地址 アドレス 주소",
    Hint.NAME: "name names nom nombre nome naam namn navn nimi nazwa nazev "
    "имя название 名 名称 이름",
    Hint.DNS: "dns fqdn fqdns netbios",
    Hint.HOST: "host hosts hote anfitrion hosta vard хост хоста 主机 ホスト 호스트",
    Hint.MACHINE: "computer computers machine machines device devices server servers asset node "
    "system endpoint workstation client pc ci rechner gerat gerate maschine serveur ordinateur "
    "poste appareil equipement equipo equipos servidor dispositivo maquina computador macchina "
    "apparaat dator komputer komputera serwer компьютер компьютера сервер сервера устройство "
    "устройства машина maszyna "
    "计算机 服务器 设备 サーバー コンピューター",
    Hint.GUEST: "vm vms guest virtual gast invite invitado instance container pod "
    "вм 虚拟机 仮想マシン",
    Hint.PRIVATE: "private internal local lan inside management mgmt mgt intern interne privat "
    "prive privee privada privado privato interna interno внутренний 内网",
    Hint.PUBLIC: "public external wan outside elastic extern externe offentlich offentliche "
    "publique publica publico pubblico externa externo esterno внешний 公网",
    Hint.FURTHER: "secondary second additional alternate alternative other alias aliases weitere "
    "secondaire secundaria",
    Hint.ELSEWHERE: "gateway gw router hop mask netmask broadcast subnet nameserver resolver "
    "hypervisor esx esxi vcenter parent cluster proxy nat vip balancer switch scanner manager "
    "collector relay controller ntp dhcp wins syslog ilo idrac drac bmc ipmi oob kvm ups pdu "
    "printer peer neighbor neighbour remote source from by previous old former version firmware "
    "build model os domain suffix passerelle masque enlace mascara maske шлюз маска 网关",
    Hint.PERSON: "owner user username contact admin administrator employee person technician "
    "mail email login besitzer benutzer verantwortlich verantwortlicher utilisateur responsable "
    "proprietaire usuario propietario utente gebruiker eigenaar владелец пользователь",
    Hint.PLACE: "site location datacenter datacentre tenant region account subscription project "
    "customer branch city office building campus environment standort filiale lieu ville agence "
    "sitio sede ubicacion ciudad locatie lokalizacja площадка",
    Hint.IDENTITY: "id uuid guid serial number tag seriennummer serie",
    Hint.INTERFACE: "interface nic adapter mac vlan vrf network net eth zone netz netzwerk "
    "schnittstelle reseau red interfaz",
    Hint.REMARK: "description comment comments note notes remarks status state type purpose role "
    "beschreibung bemerkung kommentar typ commentaire descripcion tipo",
    Hint.PORT: "port ports service puerto porta",
    Hint.VIRTUAL: "provisioned powerstate datastore vcpu vcpus snapshot snapshots vmid",
    Hint.HARDWARE: "cpu cpus cores memory mem ram disk uptime speicher arbeitsspeicher memoire "
    "memoria",
    Hint.PURCHASE: "purchase purchased invoice depreciation acquisition acquired currency kauf "
    "anschaffung achat compra acquisto",
    Hint.CRITICALITY: "criticality importance kritikalitat wichtigkeit schutzbedarf criticite "
    "criticidad criticita criticidade importancia kritiekheid "
    "krytycznosc критичность 重要度",
    Hint.PRIORITY: "priority impact tier risk prioritat priorite prioridad priorita prioridade",
}


def plain(text: str) -> str:
    """In lower case and without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


_HINTS = {plain(word): hint for hint, words in _WORDS.items() for word in words.split()}
_LONGEST_WORD = max(map(len, _HINTS))
_LETTERS = re.compile(r"[^\W\d_]+")
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
# Long enough to mean the same inside a word that is otherwise unknown: Standardgateway.
_TELLING = [word for word, hint in _HINTS.items() if len(word) > 6 and hint & ~OWN]


def hints_of(header: str) -> Hint:
    hints = Hint.NONE
    for word in _LETTERS.findall(header):
        whole = _compound(plain(word))
        for part in [word] if whole is not None else _HUMP.split(word):
            hints |= _word_hints(plain(part))
    # A DNS server's name is not a server's DNS name.
    if re.search(r"(?:dns|name)[\W_]*serv", header, re.IGNORECASE):
        hints |= Hint.ELSEWHERE
    return hints


def is_own(hints: Hint) -> bool:
    return bool(hints) and not hints & ~OWN


def _word_hints(word: str) -> Hint:
    if (hints := _compound(word)) is not None:
        return hints
    if word.startswith(("virtu", "wirtu", "виртуал")):  # in most languages, with any ending
        return Hint.GUEST
    hints = Hint.UNKNOWN
    for telling in _TELLING:
        if telling in word:
            hints |= _HINTS[telling]
    return hints


@lru_cache(maxsize=4096)
def _compound(word: str) -> Hint | None:
    """The hints of a word that consists of known ones, such as Rechnername. Else None."""
    if word in _HINTS:
        return _HINTS[word]
    for end in range(min(len(word) - 1, _LONGEST_WORD), 1, -1):
        head, tail = word[:end], word[end:]
        is_joint = _HINTS.get(head) or (head in _HINTS and end > 3)
        is_word = len(tail) > 1 or not tail.isascii()
        if is_joint and is_word and (rest := _compound(tail)) is not None:
            return _HINTS[head] | rest
    return None
