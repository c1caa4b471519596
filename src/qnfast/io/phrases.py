"""The words that people's tables use, without accents. The lists are model-written."""

TRADE = {
    "name": "machine, machine name, ward, ward name, unit, unit name, department, operation, process, process step, "
    "step, stage, workstation, work station, work centre, work center, equipment, resource, cell",
    "cycle_time": "cycle time, cycle, ct, machine cycle time, ideal cycle time",
    "service_time": "length stay, los, alos, stay, processing time, process time, operation time, "
    "treatment time, duration",
    "service_rate": "speed, processing rate, production rate",
    "arrival_rate": "arrivals, admissions, attendances, referrals, admission rate",
    "interarrival_time": "time between arrivals",
    "servers": "machines, parallel machines, beds, staffed beds, bays, cubicles",
    "waiting_places": "waiting room, waiting spaces, queue places, queue size",
    "buffer": "buffer, buffers, buffer size, buffer places, buffer capacity",
    "buffer_before": "buffer before, input buffer, infeed buffer, upstream buffer, buffer in, buffer upstream",
    "buffer_after": "buffer after, output buffer, outfeed buffer, downstream buffer, buffer out, buffer downstream",
    "mtbf": "mtbf, time between failures",
    "mttf": "time to failure",
    "mttr": "time to repair, repair time",
    "availability": "avail, technical availability",
    "scrap": "scrap rate, scrap share, rejects, reject rate",
    "yield": "first pass yield, yield",
    "sd": "sd, std, std dev, stdev, standard deviation",
    "cv": "cv, coefficient variation",
    "service_scv": "scv",
    "distribution": "distribution",
}
# By language. These give way to any other column for the same field, since tables with both have long been read so.
FURTHER = {
    "": {
        "cycle_time": "standard cycle time, standard time",
        "availability": "uptime",
        "performance": "performance, performance rate, speed efficiency",
        "yield": "quality, quality rate",
    },
    "de": {
        "name": "maschine, anlage, arbeitsplatz, arbeitsgang, prozessschritt, schritt, abteilung, bezeichnung",
        "cycle_time": "taktzeit, zykluszeit",
        "service_time": "bearbeitungszeit, prozesszeit, verweildauer, liegedauer, behandlungsdauer, dauer",
        "arrival_rate": "ankunfte, ankunftsrate, aufnahmen, zugange",
        "servers": "maschinen, betten, parallele maschinen",
        "waiting_places": "warteplatze",
        "buffer": "puffer, puffergrosse, pufferplatze",
        "buffer_before": "puffer davor, puffer vor, puffer vorher, eingangspuffer",
        "buffer_after": "puffer danach, puffer nach, puffer dahinter, ausgangspuffer",
        "mtbf": "ausfallabstand, zeit zwischen ausfallen",
        "mttr": "reparaturzeit, reparaturdauer, stordauer",
        "availability": "verfugbarkeit, technische verfugbarkeit",
        "scrap": "ausschuss, ausschussquote",
        "yield": "ausbeute",
        "sd": "standardabweichung",
        "to": "nach, nachfolger",
    },
    "fr": {
        "name": "nom, poste, poste travail, etape, equipement, unite soins",
        "cycle_time": "temps cycle",
        "service_time": "temps traitement, temps operatoire, duree sejour, dms, duree",
        "service_rate": "cadence",
        "arrival_rate": "arrivees, taux arrivee, entrees",
        "servers": "lits, postes, machines en parallele",
        "waiting_places": "places attente",
        "buffer": "tampon, stock tampon",
        "buffer_before": "tampon amont, stock amont, stock tampon amont, tampon avant",
        "buffer_after": "tampon aval, stock aval, stock tampon aval, tampon apres",
        "mtbf": "temps entre pannes",
        "mttr": "temps reparation, duree reparation",
        "availability": "disponibilite, taux disponibilite",
        "scrap": "rebut, rebuts, taux rebut",
        "sd": "ecart type",
        "to": "vers, suivant",
    },
    "es": {
        "name": "maquina, estacion, puesto, etapa, operacion, proceso, equipo, sala, servicio",
        "cycle_time": "tiempo ciclo",
        "service_time": "tiempo proceso, tiempo servicio, estancia, duracion",
        "service_rate": "velocidad",
        "arrival_rate": "llegadas, tasa llegadas, ingresos",
        "servers": "maquinas, camas",
        "waiting_places": "plazas espera",
        "buffer": "pulmon, almacen intermedio",
        "buffer_before": "pulmon anterior, buffer anterior, pulmon entrada, buffer entrada",
        "buffer_after": "pulmon posterior, buffer posterior, pulmon salida, buffer salida",
        "mtbf": "tiempo entre fallos, tiempo entre fallas, tiempo entre averias",
        "mttr": "tiempo reparacion",
        "availability": "disponibilidad",
        "scrap": "desperdicio, rechazo, merma, tasa rechazo",
        "sd": "desviacion estandar, desviacion tipica",
        "to": "hacia, destino, siguiente",
    },
}
FILLERS = {"mean", "average", "avg", "number", "no", "nr", "num", "of", "the", "n"}
FURTHER_FILLERS = {"mittlere", "mittlerer", "durchschnittliche", "anzahl", "der", "de", "d", "du", "des", "la", "del"}
FURTHER_FILLERS |= {"moyen", "moyenne", "nombre", "medio", "media", "promedio", "numero"}
# Names that a step of the work has, and not a place: rows that repeat one are side by side.
STEPS = {"operation", "process", "step", "stage", "arbeitsgang", "prozessschritt", "schritt", "etape", "etapa"}
STEPS |= {"operacion", "proceso"}
OF_A_HOSPITAL = {"bed", "patient", "admission", "ward", "attendance", "referral", "betten", "lit", "cama", "paciente"}
OF_A_PLANT = {"machine", "maschine", "maquina"}

FROM = {"from", "source", "origin", "from station", "von", "de", "depuis", "origine", "desde", "origen"}
TO = {"to", "destination", "target", "next", "to station", "nach", "vers", "a", "hacia", "destino"}
EXITS = {"exit", "out", "end", "sink", "leave", "leaves", "home", "discharge", "discharged", "ausgang", "ende"}
EXITS |= {"entlassung", "sortie", "salida", "alta", "finished", "done"}
TIMES_OF_DAY = {
    "time",
    "start",
    "starts",
    "from",
    "hour",
    "hours",
    "day",
    "weekday",
    "uhrzeit",
    "zeit",
    "stunde",
    "tag",
}
TIMES_OF_DAY |= {"heure", "jour", "hora", "dia", "time of day", "hour of day", "shift start"}
STAFF = {"staff", "crew", "roster", "shifts", "on duty", "personal", "personnel", "doctors", "nurses", "clinicians"}
