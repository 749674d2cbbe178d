"""How the schemes tell devices apart: by what they are, never by their type."""

from twin.model.device import Device, DiscreteDevice, GeneratorDevice, StorageDevice


def is_discrete(device: Device) -> bool:
    """Whether it moves in whole positions, as a capacitor bank or a tap changer does."""
    return isinstance(device, DiscreteDevice)


def stores(device: Device) -> bool:
    """Whether it has a state of charge."""
    return isinstance(device, StorageDevice) and not is_discrete(device)


def links(device: Device) -> bool:
    """Whether it moves power between terminals, as a soft open point does."""
    return device.has_dc_link and not stores(device) and not is_discrete(device)


def is_curtailable(device: Device) -> bool:
    """Whether it is a wind or solar plant that may be capped."""
    return isinstance(device, GeneratorDevice) and device.curtailable


def is_scheduled(device: Device) -> bool:
    """Whether Schemes 1 to 3 fix it a day ahead."""
    return is_fixed_ahead(device) or stores(device)


def is_fixed_ahead(device: Device) -> bool:
    """Whether Scheme 4 does so too."""
    return is_discrete(device) or device.scheduled_ahead
