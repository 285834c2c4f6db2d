"""Models such as users write, with the public names alone."""

from rdfit import CAUGHT, DEAD, MISSED, Axis, Channel, Model, Rate, derived, log, step
from rdfit.declare import ClassShare, setting


class Residency(Model):
    phi = Rate(over="interval", per_unit_time=True, title="Survival of residents")
    p = Rate(over="capture")
    residency = Rate(over="first")

    def initial(self, rates):
        return {"resident": rates.residency, "transient": 1 - rates.residency}

    def transition(self, rates):
        return {("resident", "resident"): rates.phi, ("resident", DEAD): 1 - rates.phi, ("transient", DEAD): 1}

    def emission(self, rates):
        return {("resident", CAUGHT): rates.p, ("resident", MISSED): 1 - rates.p, ("transient", MISSED): 1}


class Disease(Model):
    """The test reads B for some of the ill, and A for all others. Some animals are not tested."""

    health = Axis(["well", "ill"])
    test = Channel(["A", "B"])

    phi = Rate("~health", over="interval", by=health, per_unit_time=True, start=0.7)
    p = Rate(over="capture")
    pi = Rate(over="first")  # the prevalence
    infection = Rate(over="interval", start=0.3)
    tested = Rate(over="capture", start=0.7)
    sensitivity = Rate(over="capture", start=0.7)
    classes = setting(1, int, "")
    share = ClassShare()

    @step(at="start")
    def mark(self, rates, now):
        return {now.but(health="ill"): rates.pi, now.but(health="well"): 1 - rates.pi}

    @step(between="periods")
    def survive(self, rates, now):
        return {now: rates.phi[now.health], DEAD: 1 - rates.phi[now.health]}

    @step(between="periods")
    def sicken(self, rates, now):
        if now.health == "ill":
            return {now: 1}
        return {now.but(health="ill"): rates.infection, now: 1 - rates.infection}

    @step(on="occasion")
    def look(self, rates, now):
        tested = rates.p * rates.tested
        positive = rates.sensitivity if now.health == "ill" else 0
        return {
            self.test("B"): tested * positive,
            self.test("A"): tested * (1 - positive),
            self.test(): rates.p - tested,
            MISSED: 1 - rates.p,
        }

    @derived(link="log", by=health)
    def lifespan(self, rates):
        return {health: -1 / log(rates.phi[health].per_unit) for health in self.health}
