"""Exports whose headers mislead, and plain tables that must not be second-guessed."""

import pytest

from nextprobe.problems import InvalidInput
from tests.formats.inventory.builders import hosts, read, readings, records

A, B, C, D = (f"192.0.2.{n}" for n in (1, 2, 3, 4))
X, Y = "203.0.113.1", "203.0.113.2"
BOTH = f"pc-1@{A}; pc-2@{B}"


def table(*lines):
    return "\n".join(lines) + "\n"


def cases(text):
    """Blocks of a file's lines, each ending in `=> hosts`, which may go on with `! in a note`."""
    text = text.format(A=A, B=B, C=C, D=D, X=X, Y=Y, BOTH=BOTH)
    for block in text.strip().split("\n\n"):
        file, _, outcome = block.partition("\n=> ")
        expected, _, note = outcome.partition(" ! ")
        yield pytest.param(file, expected, note, id=file.partition("\n")[0])


LANGUAGES = """
Rechnername;Adresse;Ort;IP-Adresse;Standardgateway;Kritikalität
pc-1;Hauptstraße 1;Köln;{A};{C};hoch
pc-2;Ring 22;Bonn;{B};{D};niedrig
=> pc-1@{A}=25; pc-2@{B}=1

N°;Utilisateur;Nom du poste;Passerelle;Adresse MAC;Adresse IP;Criticité
1;jean.dupont;pc-1;{C};00:00:5e:00:53:01;{A};Élevée
2;marie.curie;pc-2;{D};00:00:5e:00:53:02;{B};Faible
=> pc-1@{A}=25; pc-2@{B}=1

Nombre del equipo,Dirección,Correo,Dirección IP pública,Dirección IP privada
pc-1,Calle Mayor 1,ana@example.com,{X},{A}
pc-2,Gran Vía 2,luis@example.com,{X},{B}
=> {BOTH}

Имя компьютера;Пользователь;Шлюз;IP-адрес
pc-1;Иванов;{C};{A}
pc-2;Петров;{C};{B}
=> {BOTH}

序号,主机名,IP地址,网关
1,pc-1,{A},{C}
2,pc-2,{B},{C}
=> {BOTH}

Sorszám;Felhasználó;Gépnév;Átjáró;Cím
1;kiss.anna;pc-1;{C};{A}
2;nagy.bela;pc-2;{C};{B}
=> {BOTH} ! going by its cells

Laite;Huone
pc-1.example.com;Sali A
pc-2.example.com;Sali B
=> pc-1.example.com; pc-2.example.com

Rechnername;Abteilung
zeus;IT
hera;Einkauf
=> zeus; hera

Rechner
zeus
hera
=> zeus; hera

Name;Zustand;Host;Bereitgestellter Speicherplatz
app-1;Eingeschaltet;wirt-a.example.com;40 GB
app-2;Eingeschaltet;wirt-a.example.com;40 GB
=> app-1; app-2 ! "Host" is not the address

Nom;État;Hôte;Espace provisionné
app-1;Sous tension;esx-1.example.com;40 Go
app-2;Sous tension;esx-2.example.com;40 Go
=> app-1; app-2

Name;IP-Adresse;Kaufdatum;Kosten;Kritikalität
pc-1;{A};01.02.2020;1.200,00 €;kritisch
pc-2;{B};01.02.2021;9.800,00 €;gering
=> pc-1@{A}=100; pc-2@{B}=1

Gerät;Standort;IP-Adresse
sw-1;Köln;{A}
sw-1;Bonn;{B}
=> sw-1 (Köln)@{A}; sw-1 (Bonn)@{B}

Computername;IP-Adresse
pc-1;{A}
pc-2;keine
pc-3;keine
=> pc-1@{A}; pc-2; pc-3 ! 'keine' is no address
"""

OTHER_MACHINES = """
Virtuele machine;Host;Status
app-1;srv-1;Aan
app-2;srv-2;Aan
=> app-1; app-2

Gép;Host
app-1;esx-1
app-2;esx-2
=> app-1; app-2

Name,Host,Memory
zeus,node1.example.com,4 GB
hera,node1.example.com,4 GB
=> zeus; hera

Name,State,Host
app-1,Powered On,blade-1.example.com
app-2,Powered Off,blade-2.example.com
=> app-1; app-2

Hostname,Jump IP
pc-1,{A}
pc-2,{B}
=> pc-1; pc-2 ! map='Jump IP=address'

VMID,Name,Node,Status
100,app-1,pve-1,running
101,app-2,pve-2,running
=> app-1; app-2

Host,Virtual Machine,IP Address
rack-a,pc-1,{A}
rack-b,pc-2,{B}
=> {BOTH} ! "Host" is not the id

VMName,ComputerName,State,IPAddresses
pc-1,HV01,Running,"{{{A}, fe80::1}}"
pc-2,HV01,Running,"{{{B}, fe80::2}}"
=> {BOTH}

Server,Guest,State
metal-1,pc-1,on
metal-2,pc-2,on
=> pc-1; pc-2

Host Name,VM Name,Guest IP,Host IP
metal-1,pc-1,{A},{C}
metal-1,pc-2,{B},{C}
=> {BOTH}

VM Name,Host,Host IP
pc-1,metal-1,{C}
pc-2,metal-2,{D}
=> pc-1; pc-2

Name,Host,Guest OS
Payroll,metal-1,Linux
Wiki,metal-2,Linux
=> Payroll; Wiki

Name,Host
app-1,esxi01.example.com
=> app-1

Name,Host,IP Address
pc-1,metal-1,{A}
pc-2,metal-2,{B}
=> {BOTH}

Hostname,iLO IP,Default Gateway,DNS Server,Subnet Mask,Firmware
pc-1,{A},{C},{X},255.255.255.0,2.10.1.4
pc-2,{B},{D},{Y},255.255.0.0,2.11.0.1
=> pc-1; pc-2

Device name,Primary user UPN,Public IP,OS version
pc-1,a@example.com,{X},10.0.19.45
pc-2,b@example.com,{X},10.0.22.1
=> pc-1; pc-2

Computer Name,IP Address,Last Reported IP Address
pc-1,{X},{A}
pc-2,{X},{B}
=> {BOTH} ! "IP Address" is not the address

Hostname,IP Address,External IP
pc-1,{A},{X}
pc-2,{B},{X}
pc-3,{C},{Y}
pc-4,{D},203.0.113.3
=> {BOTH}; pc-3@{C}+{Y}; pc-4@{D}+203.0.113.3 ! are no aliases

Hostname,IP Address
pc-1,"{A}, 172.17.0.1, 127.0.0.1"
pc-2,"{B}, 172.17.0.1"
=> {BOTH}

NAME    STATUS   INTERNAL-IP   EXTERNAL-IP   OS-IMAGE
pc-1    Ready    {A}     <none>        Debian 12
pc-2    Ready    {B}     {X}   Debian 12
=> {BOTH}+{X}
"""

NOT_NAMES = """
Hostname,IP
pc-1,{A}<br>{C}
pc-2,{B} 255.255.255.0
pc-3,192.0.2.x
pc-4,169.254.1.1
pc-5,192.0.2.300
=> pc-1@{A}+{C}; pc-2@{B}; pc-3; pc-4; pc-5 ! row 6

Name,Department,Computer Name,IP Address
Jane Doe,Sales,pc-1,{A}
John Roe,Sales,pc-2,{B}
=> {BOTH} ! it holds people

Name,Email,Hostname
Ngozi Okafor,nokafor@example.com,pc-1
Taro Yamada,yamada@example.com,pc-2
=> pc-1; pc-2

Name,Version,Host
Open SSH,9,pc-1
Open SSH,9,pc-2
=> pc-1; pc-2

#,Machine,OS
1,zeus,Linux
2,hera,Linux
=> zeus; hera

Id,Name
1,pc-1
2,pc-2
=> pc-1; pc-2

ID,Gépnév
7,pc-1.example.com
9,pc-2.example.com
=> pc-1.example.com; pc-2.example.com

id,Computer Name
0b7e6c1a-0000-4000-8000-000000000001,pc-1
=> 0b7e6c1a-0000-4000-8000-000000000001@pc-1

Hostname,Address
pc-1,00:00:5e:00:53:01
pc-2,00:00:5e:00:53:02
=> pc-1; pc-2

Hostname,Address
pc-1,"1 High Street, Town"
pc-2,2 Mill Lane
=> pc-1; pc-2

Address,City,IP
1 High Street,Town,{A}
2 Mill Lane,Town,{B}
=> {A}; {B}

Name,Address,Mgmt IP
pc-1,Berlin,{A}
pc-2,Paris,{B}
=> {BOTH}

{A};pc-1;Server
{B};pc-2;Host
=> {BOTH}

zeus,{A},Device
hera,{B},Server
=> zeus@{A}; hera@{B}

pc-1.example.com,Server
pc-2.example.com,Laptop
=> pc-1.example.com; pc-2.example.com

127.0.0.1 localhost
::1 ip6-localhost ip6-loopback
{A} pc-1 pc-1.example.com
{B}\tpc-2
=> pc-1@{A}+pc-1.example.com; pc-2@{B}
"""

REPEATS = """
Name,Instance ID,Private IP address
web-prod,i-0aaaaaaaaaaaaaaa1,{A}
web-prod,i-0aaaaaaaaaaaaaaa2,{B}
=> web-prod ({A})@{A}; web-prod ({B})@{B}

Hostname,Interface,MAC,Description,IP
fw-1,eth0,00:00:5e:00:53:01,inside,{A}
fw-1,eth1,00:00:5e:00:53:02,outside,{X}
=> fw-1@{A}+{X}

Hostname,OS,IP
pc-1,Linux,{A}
pc-1,Windows,{B}
=> pc-1 ({A})@{A}; pc-1 ({B})@{B}

Device,IP
Laptop,{A}
Laptop,{B}
=> Laptop ({A})@{A}; Laptop ({B})@{B}

Asset IP Address,Asset Names,Vulnerability Title,CVE,Service Port
{A},pc-1,Old TLS,CVE-2020-0001,443
{A},pc-1,Weak SSH,CVE-2020-0002,22
{B},pc-2,Old TLS,CVE-2020-0001,443
=> {BOTH}

Host,CVE,Score
pc-1,CVE-2020-0001,5
pc-1,CVE-2020-0002,7
=> pc-1

Name;IP-Adresse
sw-1;{A}
Unbenanntes Gerät;
Unbenanntes Gerät;
=> sw-1@{A} ! row 3, 4

Hostname,IP
pc-3,{C}
N/A,{A}
unknown,{B}
-,
=> pc-3@{C}; {A}@{A}; {B}@{B}

IP Address,Owner
{A},ops
DHCP,ops
"{B}, {C}",ops
=> {A}; {B}+{C}
"""

COSTS = """
name,cost,business_criticality
pc-1,1799.99,low
pc-2,0,critical
=> pc-1=1; pc-2=100

Hostname,Cost,Business Criticality
pc-1,1200.00,High
pc-2,9800.50,Low
=> pc-1=25; pc-2=1 ! price

Hostname,Purchase Date,Cost
pc-1,2020-01-01,0
pc-2,2021-01-01,900
=> pc-1; pc-2 ! price

Hostname;Cost;Importance
pc-1;0 EUR;1 - Critical
pc-2;900 EUR;4 - Low
=> pc-1=100; pc-2=1

Hostname,Importance
pc-1,1
pc-2,3
=> pc-1=1; pc-2=3 ! ranks

Hostname;Kritikalität
pc-1;Gold
=> pc-1 ! cost=WORD=NUMBER
"""

PLAIN = """
id,Name,Device,Instance
db-1,back-1,eth0,t3.micro
web-1,front-1,eth1,m5.large
=> db-1; web-1

Name,System,Device
zeus,Linux,Laptop
hera,Windows,Desktop
=> zeus; hera

ID,System
17,Linux
23,Windows
=> 17; 23 ! no host name

id,hostname,ip
1,pc-1,{A}
2,pc-2,{B}
=> 1@{A}+pc-1; 2@{B}+pc-2 ! counts 1, 2, 3

id,address,cost,criticality
pc-1,{A},2.50,high
pc-2,{B},70.25,low
=> pc-1@{A}=2.5; pc-2@{B}=70.25

name,host
Payroll database,db-1.example.com
Intranet,web-1.example.com
=> Payroll database@db-1.example.com; Intranet@web-1.example.com

name,host,port
shop-1,web-1,443
blog-1,web-1,8443
=> shop-1@web-1; blog-1@web-1

name,host
shop,web-1
blog,web-1
=> shop@web-1; blog@web-1 ! share its values

Name,Hostname,IP
Web Server,pc-1,{A}
Mail Relay,pc-2,{B}
=> Web Server@{A}+pc-1; Mail Relay@{B}+pc-2

id,address
a-1,{A}
a-2,{A}
b,fileserver
c,https://example.com/a?b
=> a-1@{A}; a-2@{A}; b@fileserver; c@https://example.com/a?b

id,address
d,198.51.100.0/24
e,[2001:db8::1]:443
f,127.0.0.1:8080
=> d@198.51.100.0/24; e@[2001:db8::1]:443; f@127.0.0.1:8080

id,address
www,/srv/www
bucket,arn:aws:s3:::logs
=> www@/srv/www; bucket@arn:aws:s3:::logs

Name,URL
Shop,https://shop.example.com/
Blog,https://blog.example.com/
=> Shop@https://shop.example.com/; Blog@https://blog.example.com/

Hostname,FQDN
pc-1,pc-1.example.com
=> pc-1@pc-1.example.com

VM Name,Hostname,IP
PC-1,pc-1.example.com,{A}
=> pc-1.example.com@{A}+PC-1

Computer,IP
pc-1,{A}
=> {A}+pc-1

Server,Owner
dhcp,jane.doe
dns,john.roe
=> dhcp; dns

Name,Subnet
office,198.51.100.0/24
=> office

Hostname,Alias,Effort,Retired,Profile
pc-1,"www.example.com, mail.example.com",high,2020-01-01,Domain
=> pc-1+mail.example.com+www.example.com
"""


@pytest.mark.parametrize(
    ("file", "expected", "note"),
    list(cases("".join([LANGUAGES, OTHER_MACHINES, NOT_NAMES, REPEATS, COSTS, PLAIN]))),
)
def test_the_cells_decide(file, expected, note):
    inventory = read(file)
    assert hosts(inventory) == expected
    assert note in " ".join(inventory.notes)


@pytest.mark.parametrize(
    ("file", "option", "expected"),
    [
        (table("Gép;Egyik;Másik", f"pc-1;{A};{C}", f"pc-2;{B};{D}"), {"Egyik": "address"}, BOTH),
        (table("pc-1,SN123", "pc-2,SN456"), {"Column 1": "id"}, "pc-1; pc-2"),
        (
            table("Name,Cost,Criticality", "a,50,High", "b,900,Low"),
            {"Criticality": "cost"},
            "a=25; b=1",
        ),
    ],
)
def test_it_asks_where_two_readings_are_plausible(file, option, expected):
    with pytest.raises(InvalidInput, match=f"map=HEADER={min(option.values())}"):
        read(file)
    assert hosts(read(file, columns=option)) == expected


def test_the_user_overrules_the_cells():
    file = table("Name,Host,Other", f"app-1,esx-1,{A}", f"app-2,esx-1,{B}")
    inventory = read(file, columns={"Host": "address", "Other": "aliases"})
    assert hosts(inventory) == f"app-1@esx-1+{A}; app-2@esx-1+{B}"
    assert readings(inventory) == {"Name": "id", "Host": "address", "Other": "aliases"}


def test_a_long_file_is_judged_from_all_over_it_and_its_notes_stay_few():
    rows = [f"pc-{n},,DHCP" for n in range(3000)] + [f"pc-x,{A},{B}"]
    inventory = read(table("Hostname,Private IP,IP", *rows))
    assert hosts(inventory).endswith(f"pc-2999; pc-x@{B}+{A}")
    assert len(inventory.notes) == 11


def test_effort_and_retired_are_read_from_columns():
    expected = [{"id": "a", "effort": 2.5, "retired": True}]
    assert records("Name;Effort;Retired\na;2,5;yes\n") == expected


@pytest.mark.parametrize(
    "file",
    [
        '[{"name": "pc-1", "ip": "%s"}, {"name": "pc-2", "ip": "%s"}]',
        '{"Hostname": "pc-1", "IPs": ["%s"]}\n{"Hostname": "pc-2", "IPs": ["%s"]}',
        '{"count": 2, "results": [{"id": 1, "name": "pc-1", "primary_ip": {"address": "%s/24"}},'
        ' {"name": "pc-2", "primary_ip": {"address": "%s/24"}, "site": null}]}',
        "hosts:\n  - name: pc-1\n    ip: %s\n  - name: pc-2\n    ip: %s\n",
    ],
)
def test_other_tools_json_is_read_as_a_table(file):
    assert hosts(read(file % (A, B))) == BOTH
